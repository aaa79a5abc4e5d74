"""The capacity and the SOC path that best explain a sweep's voltage.

Every pair of capacity and SOC is tried, so that a flat or ambiguous curve shows as a wide sigma and
not as a wrong local best. The model's errors are judged as correlated noise. Wear changes the shape
of the curve and raises the resistance, so the errors allowed grow with the wear that is possible.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from bms_core.estimators.curve import constants_for
from bms_core.models import Model
from bms_core.signals import Floats, Signals
from cloud.analysis.fitting.circuit import Drive, respond
from cloud.analysis.health.methods.noise import matern, posterior_moments
from cloud.analysis.health.result import LEAST_SOH, MOST_SOH
from cloud.analysis.replay.compiling import compiled

BINS = 40
_SOH_STEP = 0.005  # Of the capacity tried.
_SOH = np.exp(np.arange(np.log(LEAST_SOH), np.log(MOST_SOH), _SOH_STEP))
_MIDDLE_SOC = np.arange(0.05, 0.95, 0.004)
_TABLE_SOC = np.linspace(-0.1, 1.1, 481)
_OVERHANG = 0.02  # How far past empty or full a path may plausibly run.
_SETTLING_S = 120.0
_LEAST_ERROR = 5e-4  # Of the voltage: no sensor is better.
_GAIN_SIGMA = 0.05  # How far a battery may plausibly exceed its model's capacity.

# What losing a whole capacity does to a curve. These were chosen on the worn LFP, LCO and NCA cells
# of docs/accuracy.md, as the least that keep the errors there within the sigmas.
_WEAR_RESISTANCE = 4.0  # times the fresh drop
_WEAR_DROP_SHAPE = 0.5  # of the fresh drop
_WEAR_OCV_SHAPE = 0.008  # of the voltage
_WEAR_DISPLACEMENT = 0.05  # of the SOC
_WEAR_KNEE_WIDTH = 2.5  # of the knee before empty, which reaches to about _KNEE_SOC
_KNEE_SOC = 0.3
_LEAST_WEAR = 0.1  # Two new cells differ about as much.
# Multiples of those errors, which the fit weighs by their evidence. Only with the resistance known
# can it show that a curve has kept its shape.
_LEVELS = (1.0, 2.0, 4.0)
_LEVELS_WITH_SCALE = (0.25, *_LEVELS)
_UNKNOWN_SCALE_SIGMA = 0.3

_Kind = tuple[Floats, Floats | float]


class Scale(NamedTuple):
    """The factor on the voltage drop of a cell that is the model's, shrunk to its capacity."""

    value: float
    sigma: float


class Path(NamedTuple):
    """The capacity as a share of the model's, and the SOC halfway through the sweep."""

    soh: float
    sigma: float
    middle_soc: float


class Bins:
    """Runs of rows that each move about the same charge."""

    def __init__(self, signals: Signals) -> None:
        step_s = signals.step_s
        elapsed_s = signals.time_s - signals.time_s[0]
        # The state of the RC branches at the start is unknown, so the first rows are left out.
        settled = elapsed_s > min(_SETTLING_S, 0.05 * elapsed_s[-1])
        moved = np.cumsum(np.abs(signals.current_a) * step_s * settled)
        index = np.minimum(moved / moved[-1] * BINS, BINS - 1).astype(int)
        self._starts = np.flatnonzero(np.diff(index, prepend=-1))
        self._weights = settled * step_s + 1e-9

    def mean(self, values: Floats) -> Floats:
        totals = np.add.reduceat(values * self._weights, self._starts)
        return np.asarray(totals / np.add.reduceat(self._weights, self._starts))


@dataclass(frozen=True)
class Binned:
    """A sweep as the mean of each bin.

    `position` is the charge drawn from halfway, as a share of the model's capacity. `side` and
    `unsettled_c_rate` are how much the unknown first hysteresis and first polarisation still count.
    `scale` is None where the load was too steady to show the resistance.
    """

    position: Floats
    voltage_v: Floats
    drive: Drive
    side: Floats
    unsettled_c_rate: Floats
    scale: Scale | None


def search(model: Model, sweep: Binned, last: Path) -> Path:
    """The posterior's mean and sigma. The errors to expect are those along the `last` path."""
    position, count = sweep.position, len(sweep.position)
    lowest, highest = (_MIDDLE_SOC[:, None] - end / _SOH for end in (max(position), min(position)))
    overhang = np.maximum(np.maximum(highest - 1, -lowest), 0)
    feasible = overhang <= overhang.min() + 5 * _OVERHANG
    middle_soc, soh = (grid[feasible] for grid in np.meshgrid(_MIDDLE_SOC, _SOH, indexing="ij"))

    # What each bin's voltage would be at every SOC, so that a path costs only a look-up.
    everywhere = Drive(*(np.repeat(column, len(_TABLE_SOC)) for column in sweep.drive))
    response = respond(model, everywhere, np.tile(_TABLE_SOC, count))
    factor = sweep.scale.value if sweep.scale else 1.0
    table_v = (response.rest_v - factor * response.drop_v).reshape(count, -1)
    misses_v = _along_paths(table_v - sweep.voltage_v[:, None], position, middle_soc, soh)
    if sweep.scale is None:
        # Less active material carries the same current, so the resistance is expected to rise.
        misses_v -= np.outer(_plain_drop_v(model, sweep), 1 / soh - 1)

    # One basis makes both covariances diagonal, so that every mix of them is cheap to try.
    usual, worn = _covariances(model, sweep, last)
    growth, basis = eigh(worn, usual)
    levels = _LEVELS_WITH_SCALE if sweep.scale else _LEVELS
    variances = 1 + np.outer(np.square(levels), np.maximum(growth, 0))
    distance = (1 / variances) @ np.square(basis.T @ misses_v)
    # A poor fit shows that the errors are larger than the model says. A very good one is luck.
    size = np.maximum(distance.min(axis=1, keepdims=True) / count, 0.5)
    widths = np.log(size * variances).sum(axis=1, keepdims=True)
    log_p = np.full(feasible.shape, -np.inf)
    log_p[feasible] = np.logaddexp.reduce(-0.5 * (distance / size + widths))
    # A sweep fits into a larger battery in more places, which is no evidence that it is larger.
    places = np.exp(-0.5 * (overhang / _OVERHANG) ** 2).sum(axis=0)
    log_p += np.log(_SOH / np.maximum(places, 1.0)) - 0.5 * (overhang / _OVERHANG) ** 2
    _, open_sigma = posterior_moments(_SOH, log_p.T)
    log_p -= 0.5 * (np.maximum(_SOH - 1, 0) / _GAIN_SIGMA) ** 2
    mean, sigma = posterior_moments(_SOH, log_p.T)
    middle = _MIDDLE_SOC[log_p[:, np.abs(_SOH - mean).argmin()].argmax()]
    # That batteries do not grow says where the answer lies, but must not make it look sure.
    sigma = float(np.hypot(max(sigma, open_sigma), _SOH_STEP * mean / 2))
    return Path(mean, sigma, float(middle))


@compiled
def _along_paths(table: Floats, position: Floats, middle_soc: Floats, soh: Floats) -> Floats:
    """Each bin's row of a table over `_TABLE_SOC`, interpolated at the SOC of each path."""
    last = len(_TABLE_SOC) - 1
    per_soc = last / (_TABLE_SOC[-1] - _TABLE_SOC[0])
    found = np.empty((len(position), len(soh)))
    for row in range(len(position)):
        for path in range(len(soh)):
            place = (middle_soc[path] - position[row] / soh[path] - _TABLE_SOC[0]) * per_soc
            place = min(place, last) if place > 0 else 0.0
            left = min(int(place), last - 1)
            rise = table[row, left + 1] - table[row, left]
            found[row, path] = table[row, left] + (place - left) * rise
    return found


def _plain_drop_v(model: Model, sweep: Binned) -> Floats:
    """The drop at half charge: resistance that wear adds is much the same at every SOC."""
    return respond(model, sweep.drive, np.full(len(sweep.position), 0.5)).drop_v


def _covariances(model: Model, sweep: Binned, path: Path) -> tuple[Floats, Floats]:
    """Of the errors in each bin: the model's own, and those of the most wear that is possible."""
    position = sweep.position / path.soh
    soc = path.middle_soc - position
    response = respond(model, sweep.drive, soc)
    wear = max(1 - max(path.soh - 2 * path.sigma, float(np.ptp(sweep.position))), _LEAST_WEAR)
    apart = position[:, None] - position
    slow, short, own = matern(apart, 0.3), matern(apart, 0.05), np.eye(len(position))
    error_v = np.hypot(response.error_v, _LEAST_ERROR * response.rest_v)
    misplaced = (0.3 * constants_for(model).soc_error) ** 2 * slow + 0.001**2 * (1 + own)
    scale_sigma = sweep.scale.sigma if sweep.scale else _UNKNOWN_SCALE_SIGMA
    added_drop_v = np.zeros(len(position)) if sweep.scale else _plain_drop_v(model, sweep)
    # At a knee, a bin's mean is not the curve's value at its middle.
    knee_v = np.pad(np.diff(response.rest_v if sweep.scale else sweep.voltage_v, 2), 1, "edge") / 6
    # Each kind of error: its size in each bin, and the variance of its share between bins.
    usual: list[_Kind] = [
        (error_v, 0.05 + 0.05 * slow + 0.2 * short + 0.1 * own),
        (response.drop_v, scale_sigma**2 + 0.03**2 + 0.02**2 * slow + 0.01**2 * short),
        (added_drop_v, _UNKNOWN_SCALE_SIGMA**2),
        (response.slope_v, misplaced),
        (sweep.side * response.hysteresis_v, 1.0),
        (sweep.unsettled_c_rate * response.slow_r, 1.0),
        (knee_v, own),
    ]
    shape = slow + 0.1 * short
    # Under a steady load the knee is made by resistance as much as by the OCV, and varies with it.
    knee_width = 0.0 if sweep.scale else _WEAR_KNEE_WIDTH
    worn: list[_Kind] = [
        (_WEAR_RESISTANCE * added_drop_v, 1.0),
        (_WEAR_DROP_SHAPE * response.drop_v, shape),
        (_WEAR_OCV_SHAPE * response.rest_v, shape),
        (_WEAR_DISPLACEMENT * response.slope_v, shape),
        (knee_width * response.slope_v * soc * np.exp(-soc / _KNEE_SOC), slow),
    ]
    return _summed(usual), wear**2 * _summed(worn)


def _summed(kinds: Iterable[_Kind]) -> Floats:
    return np.asarray(sum(np.outer(size_v, size_v) * share for size_v, share in kinds))
