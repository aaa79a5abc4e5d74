"""Capacity and resistance growth from one charge or discharge, given a model of the fresh cell.

A sweep between full and empty is counted. In any other, the slow course of the voltage gives the
capacity. The voltage's quick response to the load gives the resistance.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from bms_core.estimators.curve import constants_for
from bms_core.models import Model
from bms_core.signals import Floats, Signals
from cloud.analysis.fitting.circuit import Drive, Response, drive_of, respond
from cloud.analysis.health.curves.charge_segments import curve_of, drawn_ah, span_ah, thinned
from cloud.analysis.health.curves.curve import Curve, cells_in
from cloud.analysis.health.methods.count import count_capacity
from cloud.analysis.health.methods.soc_path import Binned, Bins, Path, Scale, search
from cloud.analysis.health.result import (
    Estimate,
    NotEnoughDataError,
    require_span,
    require_useful,
)
from cloud.analysis.replay.readings import Readings

_MOST_ROWS = 12_000
_BAND_S = (5.0, 120.0)
_WORST_RESIDUAL_V = 0.06  # For a cell.
# Well above what the most worn of the measured cells shows.
_MOST_RESISTANCE_RATIO = 6.0
# Past this sigma the answer comes from the range that was searched, and not from the voltage.
_VAGUEST_SIGMA = 0.15
_VAGUEST_SIGMA_LFP = 0.06  # On a plateau the errors have long tails.
# Under a steady load the errors on the worn A123 cells of docs/accuracy.md were twice their sigmas.
_STEADY_LFP_FACTOR = 2.0
_VAGUEST_OF_SOC_ERROR = 2.5  # A starting model is allowed more, as it promises less.
_SURE_COUNT = 0.02  # No fit is surer than this.
_PASSES = 3


@dataclass(frozen=True)
class DriveFit:
    """`ah_per_offset_a` is how much capacity each ampere of sensor offset adds to the estimate.

    `curve` has the fitted drop removed, and begins at `first_soc`.
    """

    estimate: Estimate
    counted: bool
    ah_per_offset_a: float
    curve: Curve
    first_soc: float
    time_s: Floats
    measured_v: Floats
    modelled_v: Floats


def fit_drive(sweep: Signals, model: Model, known_ratio: Scale | None = None) -> DriveFit:
    """Fit a sweep that has no gaps or unknown readings, and an offset-free current.

    A steady load cannot tell resistance from capacity, and so gains much from `known_ratio`: the
    resistance ratio that a recent sweep showed. Raises NotEnoughDataError if it cannot tell.
    """
    fresh_ah = model.capacity_ah
    count = count_capacity(sweep, model)
    if count is None:
        require_span(span_ah(sweep), fresh_ah)
        curve_of(sweep, fresh_ah)[0].require_features()
    signals = thinned(sweep, max(1.0, float(np.ptp(sweep.time_s)) / _MOST_ROWS))
    if count is None:
        return _from_voltage(signals, model, known_ratio)

    soh = count.capacity_ah / fresh_ah
    middle_soc = count.top_soc - span_ah(signals) / count.capacity_ah / 2
    path = Path(soh, count.capacity_sigma_ah / fresh_ah, middle_soc)
    counted = _along(path, signals, model, counted=True)
    # A sweep that stops a little short of an end may be better read by a good model.
    if path.sigma > _SURE_COUNT * soh:
        with suppress(NotEnoughDataError):
            fitted = _from_voltage(signals, model, known_ratio)
            if fitted.estimate.soh_sigma < path.sigma > abs(fitted.estimate.soh - soh) / 3:
                return fitted
    return counted


def _from_voltage(signals: Signals, model: Model, known_ratio: Scale | None) -> DriveFit:
    path = _find_path(signals, model, known_ratio)
    fit = _along(path, signals, model, counted=False)
    if model.chemistry == "lfp" and not (known_ratio or fit.estimate.resistance_ratio):
        path = path._replace(sigma=_STEADY_LFP_FACTOR * path.sigma)
    misses_v = Bins(signals).mean(fit.modelled_v - signals.voltage_v)
    # Another maker's cell shares its resistance out differently between the quick and the slow.
    mean_drop_v = abs(np.mean(signals.current_a)) * model.resistance_ohm(0.5)
    allowed_v = _WORST_RESIDUAL_V * cells_in(signals.voltage_v)
    allowed_v += 0.5 * float(mean_drop_v) * (fit.estimate.resistance_ratio or 0.0)
    if np.median(np.abs(misses_v)) > allowed_v:
        raise NotEnoughDataError(
            "the model cannot explain the voltage at any capacity; "
            "a model of this battery, and a current that is positive on discharge, are needed"
        )
    soc_error, estimate = constants_for(model).soc_error, fit.estimate
    vaguest = _VAGUEST_SIGMA_LFP if model.chemistry == "lfp" else _VAGUEST_SIGMA
    if path.sigma > max(vaguest, _VAGUEST_OF_SOC_ERROR * soc_error):
        raise NotEnoughDataError(
            "the voltage of this stretch is too flat, or too unlike the model's, to tell the "
            f"capacity, which is at least the {estimate.span_ah:.3g} Ah that it moves; "
            "a charge or discharge between full and empty is enough"
        )
    # A model whose SOC axis is off at the two ends passes for another capacity with a perfect fit.
    axis_sigma_ah = 1.5 * soc_error * estimate.capacity_ah**2 / estimate.span_ah
    sigma_ah = float(np.hypot(path.sigma * model.capacity_ah, axis_sigma_ah))
    return replace(fit, estimate=require_useful(replace(estimate, capacity_sigma_ah=sigma_ah)))


def _along(path: Path, signals: Signals, model: Model, *, counted: bool) -> DriveFit:
    """The resistance and the curve that go with a path."""
    fresh_ah, bins, drawn = model.capacity_ah, Bins(signals), _drawn(signals, model)
    soc = path.middle_soc - drawn / path.soh
    response, scale = _respond(signals, model, soc, path.soh)
    estimate = Estimate(path.soh * fresh_ah, path.sigma * fresh_ah, fresh_ah, span_ah(signals))
    if scale:
        ratio, ratio_sigma = scale.value / path.soh, scale.sigma / path.soh
        estimate = replace(estimate, resistance_ratio=ratio, resistance_ratio_sigma=ratio_sigma)
    if counted:
        ends = [drawn.argmin(), drawn.argmax()]
        hours = np.diff(signals.time_s[ends])[0] / 3600 / np.ptp(drawn)
    else:
        hours = np.polyfit(bins.mean(drawn), bins.mean(signals.time_s) / 3600, 1)[0]
    # The fitted model knows the slow part of the drop too, which makes for a cleaner dV/dQ.
    drop_v = _fitted_drop_v(signals, response, scale, bins)
    charging = bool(drawn[-1] < drawn[0])
    order = np.argsort(soc if charging else -soc)
    moved_ah = np.abs(soc[order] - soc[order[0]]) * estimate.capacity_ah
    return DriveFit(
        estimate,
        counted,
        float(path.soh * hours),
        Curve(moved_ah, (signals.voltage_v + drop_v)[order], charging, load_a=0.0),
        float(soc[order[0]]),
        signals.time_s,
        signals.voltage_v,
        response.rest_v - drop_v,
    )


def _drawn(signals: Signals, model: Model) -> Floats:
    """The charge drawn from halfway, as a share of the model's capacity."""
    drawn = drawn_ah(signals) / model.capacity_ah
    return np.asarray(drawn - (drawn.max() + drawn.min()) / 2)


def _find_path(signals: Signals, model: Model, known_ratio: Scale | None) -> Path:
    """The errors to expect and the resistance depend on the path, so each pass uses the last one's.

    The first allows for the most wear that the charge moved leaves possible.
    """
    bins, drawn = Bins(signals), _drawn(signals, model)
    soh = max(1.0, float(np.ptp(drawn)))
    path = Path(soh, sigma=1.0, middle_soc=0.5)
    elapsed_s = signals.time_s - signals.time_s[0]
    settling = np.exp(-elapsed_s / constants_for(model).slow_tau_s)
    unsettled_c_rate = bins.mean(settling) * _first_current_a(signals) / model.capacity_ah
    for _ in range(_PASSES):
        _, scale = _respond(signals, model, path.middle_soc - drawn / path.soh, path.soh)
        if scale is None and known_ratio:
            scale = Scale(known_ratio.value * path.soh, known_ratio.sigma * path.soh)
        # A measured scale makes up for the capacity taken. Without one, a guess at the capacity
        # would change the drop, and the changed drop would then confirm the guess.
        soh = path.soh if scale else 1.0
        upper, lower = (_drive(signals, model, path.soh, side).hysteresis for side in (1.0, -1.0))
        binned = Binned(
            bins.mean(drawn),
            bins.mean(signals.voltage_v),
            Drive(*map(bins.mean, _drive(signals, model, soh))),
            bins.mean(upper - lower) / 2,
            unsettled_c_rate / 2,
            scale,
        )
        path = search(model, binned, path)
    return path


def _first_current_a(signals: Signals) -> float:
    """The likely load before the first row: none if that is at rest, or else that just after."""
    first = signals.time_s <= signals.time_s[0] + _BAND_S[1]
    mean_a = float(signals.current_a[first].mean())
    return mean_a if abs(signals.current_a[0]) > 0.1 * abs(mean_a) else 0.0


def _drive(signals: Signals, model: Model, soh: float, first_hysteresis: float = 0.0) -> Drive:
    """The load in C-rates of the present capacity, which the model's losses go by."""
    constants = constants_for(model)
    rows = Readings(
        row=np.arange(len(signals)),
        step_s=signals.step_s,
        current_c_rate=signals.current_a / (soh * model.capacity_ah),
        voltage_v=signals.voltage_v,
        temperature_c=signals.temperature_c,
        known_share=np.ones(len(signals)),
        count_variance=np.zeros(len(signals)),
    )
    drive = drive_of(rows, constants, first_hysteresis=first_hysteresis)
    # A sweep that starts under load is already polarised.
    first_c_rate = _first_current_a(signals) / (soh * model.capacity_ah)
    slow_c_rate = first_c_rate / np.sqrt(1 + abs(first_c_rate) * constants.saturation_per_c)
    elapsed_s = signals.time_s - signals.time_s[0]
    return drive._replace(
        fast_c_rate=drive.fast_c_rate + first_c_rate * np.exp(-elapsed_s / constants.fast_tau_s),
        slow_c_rate=drive.slow_c_rate + slow_c_rate * np.exp(-elapsed_s / constants.slow_tau_s),
    )


def _respond(
    signals: Signals, model: Model, soc: Floats, soh: float
) -> tuple[Response, Scale | None]:
    """The model's response along a path, and the ratio of the seen drop to its own.

    The ratio is taken in a band without the OCV or the noise, and is None under a steady load.
    """
    response = respond(model, _drive(signals, model, soh), soc)
    step_s = float(np.mean(signals.step_s[1:]))
    fast, slow = max(round(_BAND_S[0] / step_s), 1), max(round(_BAND_S[1] / step_s), 5)
    load_v = signals.current_a * float(model.resistance_ohm(0.5)) / soh
    bands = [
        np.array_split(uniform_filter1d(values, fast) - uniform_filter1d(values, slow), 10)
        for values in (response.rest_v - signals.voltage_v, response.drop_v, load_v)
    ]
    least_v = 0.001 * cells_in(signals.voltage_v)
    ratios = []
    for measured, modelled, load in zip(*bands, strict=True):
        # At a knee the modelled drop changes under a steady load too, which shows no resistance.
        varies = min(modelled @ modelled, load @ load) > len(modelled) * least_v**2
        # The noise of a current sensor varies as well, but the voltage does not follow it.
        alike = measured @ modelled > 0.8 * np.linalg.norm(measured) * np.linalg.norm(modelled)
        if varies and alike:
            ratios.append(measured @ modelled / (modelled @ modelled))
    if len(ratios) < 3:
        return response, None
    value = float(np.median(ratios))
    scatter = 1.48 * np.median(np.abs(np.array(ratios) - value))
    return response, Scale(value, float(np.hypot(scatter, 0.03 * value)))


def _fitted_drop_v(signals: Signals, response: Response, scale: Scale | None, bins: Bins) -> Floats:
    """Under a steady load, the resistance that was added is what the fit leaves over."""
    if scale:
        return scale.value * response.drop_v
    left_v = bins.mean(response.rest_v - response.drop_v - signals.voltage_v)
    current_a, drop_v = bins.mean(signals.current_a), bins.mean(response.drop_v)
    flows = current_a != 0
    added_ohm, own_ohm = (np.median(v[flows] / current_a[flows]) for v in (left_v, drop_v))
    added_ohm = np.clip(added_ohm, -abs(own_ohm), (_MOST_RESISTANCE_RATIO - 1) * abs(own_ohm))
    return np.asarray(response.drop_v + added_ohm * signals.current_a)
