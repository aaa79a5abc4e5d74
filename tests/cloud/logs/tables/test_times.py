import math

import pytest

from cloud.logs.tables.times import read_times

DURATIONS = {
    "144:02:18": 518538,
    "  3d 18:47:22.59": 326842.59,
    "1 days 02:03:04": 93784,
    "1.02:03:04": 93784,
    "1:02:03:04": 93784,
    "0:00:01:500": 1.5,
    "0:00:01,25": 1.25,
    "59:30.5": 3570.5,
    "12:00:01 AM": 1,
    "12:30 pm": 45000,
    "1:75:00": math.nan,
    "soon": math.nan,
    "": math.nan,
}


def test_durations_of_many_shapes_are_read_side_by_side():
    seconds, _ = read_times(list(DURATIONS), larger_s=3600)
    assert seconds.tolist() == pytest.approx(list(DURATIONS.values()), nan_ok=True)
