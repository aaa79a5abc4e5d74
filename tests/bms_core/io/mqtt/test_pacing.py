import numpy as np
import pytest

from bms_core.io.mqtt.config import AWS_PUBLISHES_PER_S
from bms_core.io.mqtt.pacing import BYTES_PER_S, Backoff, Pacer
from bms_core.wire.limits import MAX_PAYLOAD_BYTES


@pytest.mark.parametrize("largest_bytes", [100, 10_000, MAX_PAYLOAD_BYTES + 300])
def test_no_second_of_a_backlog_breaks_the_limits_of_aws(largest_bytes):
    random = np.random.default_rng(1)
    pacer, now_s, times = Pacer(AWS_PUBLISHES_PER_S, BYTES_PER_S), 0.0, []
    sizes = random.integers(1, largest_bytes, 3000)
    for size in sizes:
        now_s += pacer.wait_s(now_s) + 5 * (random.random() < 0.005)
        pacer.spend(size, now_s)
        times.append(now_s)
    ends = np.searchsorted(times, np.array(times) + 1)
    counts = ends - np.arange(len(times))
    volumes = [sizes[start:end].sum() for start, end in enumerate(ends)]
    assert max(counts) <= 100
    assert max(volumes) <= 512 * 1024
    assert max(counts) >= 90 or max(volumes) >= BYTES_PER_S


def test_the_delay_starts_again_only_after_a_connection_that_lasted():
    backoff = Backoff(1, 8)
    for connected_for_s, least_s in (None, 1), (None, 2), (3, 4), (12, 8), (None, 8), (600, 1):
        assert least_s <= backoff.delay_s(connected_for_s) <= 1.5 * least_s
