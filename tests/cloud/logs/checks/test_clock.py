import pytest

from bms_core.errors import InputError
from tests.support.logs import HEADINGS, assert_is_the_drive, read, rows, said


def at(tmp_path, times, headings="time_s,current_a,voltage_v,x", **options):
    """A log whose voltage numbers its rows."""
    lines = [f"{time},0,{row + 1},0" for row, time in enumerate(times)]
    return read(tmp_path, [headings, *lines], **options)


def test_rows_with_equal_times_are_kept(tmp_path):
    log = at(tmp_path, [0, 1, 1, 2])
    assert log.signals.time_s.tolist() == [0, 1, 1, 2]
    assert not log.repairs


@pytest.mark.parametrize(
    ("times", "mended", "order"),
    [
        ([0, 10, 20, 0, 30], [0, 10, 20, 20, 30], [1, 2, 3, 4, 5]),
        ([0, 10, 30, 20, 40], [0, 10, 20, 30, 40], [1, 2, 4, 3, 5]),
        ([0, 1, 9999, 3, 4, 5, 6, 7], [0, 1, 1, 3, 4, 5, 6, 7], [1, 2, 3, 4, 5, 6, 7, 8]),
        ([0, 1, 9999, 3, 4], [0, 1, 1, 3, 4], [1, 2, 3, 4, 5]),
    ],
    ids=["stray zero", "swapped rows", "stray leap", "stray leap near the end"],
)
def test_a_slip_of_the_clock_is_repaired_and_reported(tmp_path, times, mended, order):
    log = at(tmp_path, times)
    assert log.signals.time_s.tolist() == mended
    assert log.signals.voltage_v.tolist() == order
    assert "jumps back for a moment 1 time, first on line 5" in said(log)


def test_newest_first_is_put_in_order(tmp_path):
    log = read(tmp_path, [HEADINGS, *reversed(rows())])
    assert_is_the_drive(log)
    assert "newest first" in said(log)


@pytest.mark.parametrize(
    ("choice", "mended"),
    [
        ("join", list(range(0, 120, 10))),
        ("sort", [0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55]),
        ("drop", [0, 10, 20, 30, 40, 50, 55]),
    ],
)
def test_a_lasting_jump_needs_the_flag(tmp_path, choice, mended):
    times = [*range(0, 60, 10), *range(5, 60, 10)]
    with pytest.raises(InputError, match="line 8: the clock jumps back by 45 s; use --clock-jumps"):
        at(tmp_path, times)
    assert at(tmp_path, times, clock_jumps=choice).signals.time_s.tolist() == mended


def test_a_resumed_test_is_joined(tmp_path):
    log = at(tmp_path, [*range(6), *range(6)], "Test_Time,Current,Voltage,Data_Point")
    assert log.signals.time_s.tolist() == list(range(12))
    assert "restarts 1 time, first on line 8" in said(log)


@pytest.mark.parametrize("heading", ["Test time", "Step time"])
def test_dates_give_the_pause_at_a_restart(tmp_path, heading):
    lines = [f"{t},0,3.7,2024-03-20 10:{minute}:0{t}" for minute in (10, 20) for t in range(6)]
    log = read(tmp_path, [f"{heading},Current,Voltage,Date", *lines])
    assert log.signals.time_s.tolist() == [*range(6), *range(600, 606)]


def test_a_clock_that_stands_still_is_refused(tmp_path):
    with pytest.raises(InputError, match="every row has the same time"):
        at(tmp_path, [5] * 20)


def test_a_clock_that_was_set_late_is_pointed_out(tmp_path):
    assert "line 4: the clock leaps ahead" in said(at(tmp_path, [0, 1, 1.7e9, 1.7e9 + 1]))
