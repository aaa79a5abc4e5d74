"""Capacity and resistance growth from one charge or discharge, given a model of the fresh cell.

The voltage's quick response to the load gives the resistance. Its slow course gives the capacity:
every pair of starting SOC and capacity is tried, so that a flat or ambiguous curve shows as a wide
sigma and not as a wrong local best. The model's errors are judged as correlated noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import uniform_filter1d

from bms_core.models import Model
from bms_core.models.thevenin import TheveninModel
from bms_core.signals import Floats, Signals
from cloud.fitting.circuit import simulate
from cloud.health.curves.curve import Curve
from cloud.health.curves.stretches import curve_of, drawn_ah, span_ah, thinned
from cloud.health.methods.noise import matern, posterior_moments
from cloud.health.result import (
    LEAST_SOH,
    MOST_SOH,
    Estimate,
    NotEnoughDataError,
    require_span,
    require_useful,
)

_MOST_ROWS = 12_000
_BINS = 40
_SOH = np.arange(LEAST_SOH, MOST_SOH, 0.003)
_MIDDLE_SOC = np.arange(0.05, 0.95, 0.003)
_TABLE_SOC = np.linspace(0, 1, 51)
_FINE_SOC = np.linspace(0, 1, 501)
_OVERHANG = 0.02  # How far past empty or full a path may plausibly run.
_SETTLING_S = 120.0
_BAND_S = (5.0, 120.0)
_WORST_MISS_V = 0.06
_PASSES = 3


@dataclass(frozen=True)
class DriveFit:
    """`ah_per_offset_a` is how much capacity each ampere of sensor offset adds to the estimate."""

    estimate: Estimate
    ah_per_offset_a: float
    curve: Curve
    first_soc: float
    time_s: Floats
    measured_v: Floats
    modelled_v: Floats


@dataclass(frozen=True)
class _Scale:
    """The factor on the voltage drop of a cell that is the model's, shrunk to its capacity."""

    value: float = 1.0
    sigma: float = 0.5
    measured: bool = False


class _Bins:
    """Runs of rows that each move about the same charge."""

    def __init__(self, signals: Signals) -> None:
        step_s = signals.step_s
        elapsed_s = signals.time_s - signals.time_s[0]
        # The state of the RC branches at the start is unknown, so the first rows are left out.
        settled = elapsed_s > min(_SETTLING_S, 0.05 * elapsed_s[-1])
        moved = np.cumsum(np.abs(signals.current_a) * step_s * settled)
        index = np.minimum(moved / moved[-1] * _BINS, _BINS - 1).astype(int)
        self._starts = np.flatnonzero(np.diff(index, prepend=-1))
        self._weights = settled * step_s + 1e-9

    def mean(self, values: Floats) -> Floats:
        totals = np.add.reduceat(values * self._weights, self._starts)
        return np.asarray(totals / np.add.reduceat(self._weights, self._starts))


def fit_drive(sweep: Signals, model: Model) -> DriveFit:
    """Fit a sweep that has no gaps or unknown readings, and an offset-free current."""
    fresh_ah = model.capacity_ah
    require_span(span_ah(sweep), fresh_ah)
    curve, skipped_ah = curve_of(sweep, fresh_ah)
    curve.require_features()

    signals = thinned(sweep, max(1.0, float(np.ptp(sweep.time_s)) / _MOST_ROWS))
    bins, drawn = _Bins(signals), drawn_ah(signals) / fresh_ah
    drawn -= (drawn.max() + drawn.min()) / 2
    soh = max(1.0, float(np.ptp(drawn)))
    soc, scale = 0.5 - drawn / soh, _Scale()
    for _ in range(_PASSES):
        # Scaling the current keeps the C-rate, on which the model's losses may depend.
        shrunk = replace(signals, current_a=signals.current_a / soh)
        soh, sigma, middle_soc = _search(shrunk, model, bins, drawn, soc, scale, curve.cells)
        soc = middle_soc - drawn / soh
        shrunk = replace(signals, current_a=signals.current_a / soh)
        rest_v, drop_v, _ = _respond(model, shrunk, soc)
        scale = _measure_scale(signals, rest_v - signals.voltage_v, drop_v, curve.cells)

    modelled_v = rest_v - scale.value * drop_v
    if np.median(np.abs(bins.mean(modelled_v - signals.voltage_v))) > _WORST_MISS_V * curve.cells:
        raise NotEnoughDataError(
            "the model cannot explain the voltage at any capacity; "
            "a model of this battery, and a current that is positive on discharge, are needed"
        )
    estimate = Estimate(soh * fresh_ah, sigma * fresh_ah, fresh_ah, span_ah(signals))
    if scale.measured:
        ratio, ratio_sigma = scale.value / soh, scale.sigma / soh
        estimate = replace(estimate, resistance_ratio=ratio, resistance_ratio_sigma=ratio_sigma)
    hours = np.polyfit(bins.mean(drawn), bins.mean(signals.time_s) / 3600, 1)[0]
    first_soc = soc[0] + (1 if curve.charging else -1) * skipped_ah / estimate.capacity_ah
    return DriveFit(
        require_useful(estimate),
        float(soh * hours),
        curve,
        float(first_soc),
        signals.time_s,
        signals.voltage_v,
        modelled_v,
    )


def _respond(model: Model, signals: Signals, soc: Floats) -> tuple[Floats, Floats, Floats]:
    """The voltage at rest, the drop under the load, and the model's own error, for each row."""
    soc = np.clip(soc, 0, 1)
    if isinstance(model, TheveninModel):
        return simulate(model, signals, soc)
    temperature_c = np.nan_to_num(signals.temperature_c, nan=25.0)
    rest_v = model.open_circuit_v(soc, temperature_c)
    drop_v = model.resistance_ohm(soc, temperature_c) * signals.current_a
    return rest_v, drop_v, 0.005 * np.abs(rest_v)


def _search(
    signals: Signals,
    model: Model,
    bins: _Bins,
    drawn: Floats,
    soc: Floats,
    scale: _Scale,
    cells: float,
) -> tuple[float, float, float]:
    """The SOH, its sigma and the SOC halfway. The path `soc` only sizes the expected errors."""
    position, measured_v = bins.mean(drawn), bins.mean(signals.voltage_v)
    table_v = _voltage_table(signals, model, bins, scale)
    _, drop_v, error_v = (bins.mean(each) for each in _respond(model, signals, soc))
    error_v = np.hypot(error_v, 0.002 * cells)
    apart = position[:, None] - position
    covariance = (
        np.outer(error_v, error_v)
        * (P["const"] + P["slow"] * matern(apart, 0.3) + P["short"] * matern(apart, 0.05))
        + np.outer(drop_v, drop_v)
        * ((scale.sigma**2 + P["r"] ** 2) + P["rs"] ** 2 * matern(apart, 0.3))
        + np.diag(P["white"] * error_v**2 + (P["rw"] * drop_v) ** 2)
    )
    whiten = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(position)), lower=True)

    paths = _MIDDLE_SOC[:, None] - position[:, None, None] / _SOH
    overhang = np.maximum(np.maximum(paths.max(axis=0) - 1, -paths.min(axis=0)), 0)
    feasible = overhang <= overhang.min() + 5 * _OVERHANG
    misses_v = [
        np.interp(path[feasible], _FINE_SOC, row_v) - bin_v
        for path, row_v, bin_v in zip(paths, table_v, measured_v, strict=True)
    ]
    distance = np.square(whiten @ misses_v).sum(axis=0)
    # The model's stated error is a floor: a fit that is better than that is luck.
    size = max(distance.min() / len(position), P["floor"])
    log_p = np.full(feasible.shape, -np.inf)
    log_p[feasible] = -0.5 * (distance / size + (overhang[feasible] / _OVERHANG) ** 2)
    soh, sigma = posterior_moments(_SOH, log_p.T)
    middle_soc = _MIDDLE_SOC[log_p[:, np.abs(_SOH - soh).argmin()].argmax()]
    return soh, float(np.hypot(sigma, 0.003)), float(middle_soc)


def _voltage_table(signals: Signals, model: Model, bins: _Bins, scale: _Scale) -> Floats:
    """What each bin's mean voltage would be at each of _FINE_SOC."""
    temperatures_c = np.nan_to_num(bins.mean(signals.temperature_c), nan=25.0)
    loaded_v = []
    for soc in _TABLE_SOC:
        rest_v, drop_v, _ = _respond(model, signals, np.full(len(signals), soc))
        loaded_v.append(bins.mean(rest_v - scale.value * drop_v))
    # What the load adds is smooth over SOC, and the OCV is not; so only the OCV is looked up finely.
    return np.array(
        [
            model.open_circuit_v(_FINE_SOC, at_c)
            + np.interp(_FINE_SOC, _TABLE_SOC, row_v - model.open_circuit_v(_TABLE_SOC, at_c))
            for row_v, at_c in zip(np.transpose(loaded_v), temperatures_c, strict=True)
        ]
    )


def _measure_scale(signals: Signals, seen_v: Floats, drop_v: Floats, cells: float) -> _Scale:
    """The ratio of the seen drop to the model's, in a band that leaves out the OCV and the noise."""
    step_s = float(np.mean(signals.step_s[1:]))
    fast, slow = max(round(_BAND_S[0] / step_s), 1), max(round(_BAND_S[1] / step_s), 5)
    bands = [uniform_filter1d(v, fast) - uniform_filter1d(v, slow) for v in (seen_v, drop_v)]
    ratios = []
    for seen, modelled in zip(*(np.array_split(band, 10) for band in bands), strict=True):
        varies = modelled @ modelled > len(modelled) * (0.001 * cells) ** 2
        # The noise of a current sensor varies too, but the voltage does not follow it.
        if varies and seen @ modelled > 0.8 * np.linalg.norm(seen) * np.linalg.norm(modelled):
            ratios.append(seen @ modelled / (modelled @ modelled))
    if len(ratios) < 3:
        return _Scale()
    value = float(np.median(ratios))
    scatter = 1.48 * np.median(np.abs(np.array(ratios) - value))
    return _Scale(value, float(np.hypot(scatter, 0.03 * value)), measured=True)


P = dict(const=0.3, slow=0.3, short=0.1, white=0.05, r=0.05, rs=0.05, rw=0.01, floor=0.5)
