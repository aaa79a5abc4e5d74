"""Running stored samples through many settings at once."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from operator import attrgetter

import numpy as np

from bms_core.estimators import Estimator, create_estimator
from bms_core.estimators.thevenin.circuit import Tables
from bms_core.estimators.thevenin.ekf import TheveninEkf
from bms_core.estimators.thevenin.equations import Filter
from bms_core.estimators.thevenin.sampling import Sampler
from bms_core.models import Model
from bms_core.models.thevenin import Indices
from bms_core.settings import Settings
from bms_core.signals import Floats, Signals
from cloud.analysis.replay.estimating import step_through
from cloud.analysis.replay.kernels import LANES, Samples, as_lanes, run_filters
from cloud.analysis.replay.readings import samples_of

_FILTER_FIELDS = attrgetter(*(field.name for field in fields(Filter)))


@dataclass(frozen=True)
class Paths:
    """A row for each candidate, and a column for each sample that was asked for."""

    soc: Floats
    soc_sigma: Floats


def replay(
    signals: Signals,
    model: Model,
    candidates: Sequence[Settings],
    start: float | Sequence[float] | None = None,
    *,
    rows: Indices | None = None,
    first_step_s: float = 0.0,
    method: str = "ekf",
) -> Paths:
    """What the on-board filter would have said under each of the settings.

    `start` is a guess of the SOC, or a snapshot from `first_step_s` before the first row. Only
    `rows` are kept, which must not fall, so memory need not grow with the length of the log.
    """
    guess = start if isinstance(start, int | float) else None
    estimators = [create_estimator(model, settings, method, guess) for settings in candidates]
    if start is not None and not isinstance(start, int | float):
        for estimator in estimators:
            estimator.restore(start)
    return run(signals, estimators, rows, first_step_s)


def run(
    signals: Signals,
    estimators: Sequence[Estimator],
    rows: Indices | None = None,
    first_step_s: float = 0.0,
) -> Paths:
    """Run estimators of one model that have seen the same samples, up to the last of `rows`."""
    rows = np.arange(len(signals)) if rows is None else np.array(rows, dtype=np.intp)
    if len(rows) and (rows[0] < 0 or rows[-1] >= len(signals) or np.any(np.diff(rows) < 0)):
        raise ValueError("rows must be in order and within the signals")
    samples = samples_of(signals, first_step_s)
    paths = Paths(np.empty((len(estimators), len(rows))), np.empty((len(estimators), len(rows))))
    filters = [estimator for estimator in estimators if isinstance(estimator, TheveninEkf)]
    if len(filters) == len(estimators):
        for first in range(0, len(filters), LANES):
            lanes = slice(first, first + LANES)
            paths.soc[lanes], paths.soc_sigma[lanes] = _run_compiled(samples, filters[lanes], rows)
    else:
        for k, estimator in enumerate(estimators):
            soc, sigma = step_through(signals[: rows.max(initial=-1) + 1], estimator, first_step_s)
            paths.soc[k], paths.soc_sigma[k] = soc[rows], sigma[rows]
    return paths


def _run_compiled(
    samples: Samples, estimators: Sequence[TheveninEkf], rows: Indices
) -> tuple[Floats, Floats]:
    first = estimators[0]
    states = np.array([_FILTER_FIELDS(estimator.filter) for estimator in estimators]).T
    filters = as_lanes(states)
    tables = Tables._make(np.array(values, dtype=float) for values in first.tables)
    sampler = np.array(astuple(first.sampler), dtype=float)
    soc, soc_sigma = np.empty((2, len(rows), len(estimators)))
    run_filters(samples, first.constants, tables, sampler, filters, rows, soc, soc_sigma)
    for lane, estimator in enumerate(estimators):
        estimator.filter = Filter(*filters[:, lane].tolist())
        estimator.sampler = Sampler(*sampler.tolist())
    return np.clip(soc.T, 0, 1), soc_sigma.T
