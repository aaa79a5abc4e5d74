import numpy as np
import pytest

from bms_core.wire.samples import COLUMNS, Samples
from cloud.store.usage import measure_usage


def samples(current_a, step_s=0.1):
    table = np.zeros((len(COLUMNS), len(current_a)))
    table[0], table[1] = 100 + step_s * np.arange(len(current_a)), current_a
    return Samples(table)


def test_neighbouring_batches_do_not_count_as_each_others_noise():
    batches = [[], [50.0] * 10, [np.nan] * 4, [-2.0, np.nan, -2.0], [7.0], []]
    found = measure_usage([samples(each) for each in batches])
    assert [each.samples for each in found] == [0, 10, 4, 3, 1, 0]
    assert [each.covered_s for each in found] == pytest.approx([0, 1, 0.4, 0.3, 0, 0])
    assert [each.clear_current_a for each in found] == pytest.approx([0, 50, 0, 2, 7, 0])


@pytest.mark.parametrize("current_a", [[], [np.nan, np.nan]])
def test_a_batch_without_a_current_shows_no_load(current_a):
    assert measure_usage([samples(current_a)])[0].clear_current_a == 0


def test_noise_alone_is_no_load():
    noise_a = np.random.default_rng(1).normal(0, 1, (200, 50))
    found = measure_usage([samples(each) for each in noise_a])
    assert max(each.clear_current_a for each in found) < 0


def test_a_long_silence_within_a_batch_is_not_covered():
    assert measure_usage([samples([1.0, 1.0], step_s=86_400)])[0].covered_s == 1200
