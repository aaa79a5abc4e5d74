"""How much time batches cover, and how much of it their pack was in use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bms_core.signals import Floats
from bms_core.wire.samples import Samples
from bms_core.wire.varint import Integers
from cloud.store.packs import Pack

_LONGEST_STEP_S = 600.0
_RESTING_BELOW_C = 0.04
_NOISE_SIGMAS = 4
_LONGEST_PAUSE_S = 120  # a pause in a drive is still the drive


class Usage(NamedTuple):
    samples: int
    covered_s: float
    clear_current_a: float  # the size of the mean current, less what noise could explain


def measure_usage(batches: Sequence[Samples]) -> list[Usage]:
    """All at once, which is several times quicker for each."""
    if not batches:
        return []
    counts = np.array([len(samples) for samples in batches])
    time_s, current_a = np.concatenate([samples.table[:2] for samples in batches], axis=1)
    columns = counts, _covered_s(time_s, counts), _clear_current_a(current_a, counts)
    return list(map(Usage, *(column.tolist() for column in columns)))


def add_usage(pack: Pack, usage: Usage) -> None:
    pack.samples += usage.samples
    pack.data_s += usage.covered_s
    # Anything less may be a resting sensor's offset.
    if usage.clear_current_a > _RESTING_BELOW_C * (pack.model_capacity_ah or 0):
        pack.rest_s = 0.0
    elif pack.rest_s is not None:
        pack.rest_s += usage.covered_s
    if pack.rest_s is not None and pack.rest_s <= _LONGEST_PAUSE_S:
        pack.load_s += usage.covered_s


def _covered_s(time_s: Floats, counts: Integers) -> Floats:
    """Each batch's length, with the step before its first sample taken to be like the others."""
    several = counts > 1
    ends, count = counts.cumsum()[several], counts[several]
    covered_s = np.zeros(len(counts))
    step_s = (time_s[ends - 1] - time_s[ends - count]) / (count - 1)
    covered_s[several] = np.minimum(step_s, _LONGEST_STEP_S) * count
    return covered_s


def _clear_current_a(current_a: Floats, counts: Integers) -> Floats:
    known = ~np.isnan(current_a)
    current_a, batch = current_a[known], np.repeat(np.arange(len(counts)), counts)[known]
    count = np.maximum(np.bincount(batch, minlength=len(counts)), 1)
    mean_a = np.bincount(batch, current_a, len(counts)) / count
    steps_a = np.diff(current_a) * (np.diff(batch) == 0)
    squares = np.bincount(batch[1:], steps_a**2, len(counts))
    noise_of_mean_a = np.sqrt(squares / np.maximum(2 * (count - 1) * count, 1))
    clear_a: Floats = np.abs(mean_a) - _NOISE_SIGMAS * noise_of_mean_a
    return clear_a
