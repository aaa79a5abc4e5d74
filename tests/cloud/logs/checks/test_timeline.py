import datetime

import numpy as np
import pytest

from bms_core.errors import InputError
from tests.support.logs import TIME_S, assert_is_the_drive, read, said, table


def timed(heading, template, **start):
    return table(f"{heading},Current,Voltage,Temp", template + ",{i},{v},{c}", **start)


@pytest.mark.parametrize(
    ("heading", "template"),
    [
        ("Time", "{hms}"),
        ("Time", "{date:%H:%M:%S}"),
        ("Time", "{date:%M:%S}.0"),
        ("Time", "{unix}"),
        ("Timestamp", "{unix:.0f}000"),
        ("Timestamp", "{serial}"),
        ("Timestamp", "{date:%Y-%m-%dT%H:%M:%S}Z"),
        ("Timestamp", "{date:%Y%m%d%H%M%S}"),
        ("Time", "{date} CET"),
        ("Time", "{date:%a %b %d %H:%M:%S %Y}"),
        ("Zeit", "{date:%d.%m.%Y %H:%M:%S}"),
        ("Date", "{date:%m/%d/%y %I:%M:%S %p}"),
        ("Date", '"{date:%b %d, %Y %H:%M:%S}"'),
        ("Date,Time", "{date:%d/%m/%Y,%H:%M:%S}"),
        ("Datum,Uhrzeit", "{date:%d.%m.%Y,%H:%M:%S}"),
        ("Date,Time", "{date:%Y-%m-%d},{hms}"),
    ],
)
def test_time_is_read_however_it_is_written(tmp_path, heading, template):
    assert_is_the_drive(read(tmp_path, timed(heading, template)))


def test_the_time_axis_of_a_log_is_not_shifted(tmp_path):
    log = read(tmp_path, table(template="{unix},{i},{v},{c}"))
    np.testing.assert_array_equal(log.signals.time_s, 1710975600 + TIME_S)


@pytest.mark.parametrize(("date", "order"), [("%d/%m/%Y", "day"), ("%m/%d/%Y", "month")])
def test_midnight_shows_whether_day_or_month_comes_first(tmp_path, date, order):
    text = timed("Date", f"{{date:{date} %H:%M:%S}}", start=datetime.datetime(2024, 3, 4, 23))
    log = read(tmp_path, text)
    assert_is_the_drive(log)
    assert f"dates read with the {order} first" in log.repairs[0]


def test_dates_that_fit_either_order_stop_the_reading(tmp_path):
    lines = ["date,current,voltage", "01/02/2024 10:00,1,3.7", "03/05/2024 10:00,1,3.6"]
    with pytest.raises(InputError, match=r"line 3: .*--date-order mdy.*--date-order dmy"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, date_order="mdy").signals.time_s[1] == 63 * 86400


def test_a_date_order_that_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: not a valid date with the month first"):
        read(tmp_path, timed("Date", "{date:%d/%m/%Y %H:%M:%S}"), date_order="mdy")


def test_a_time_in_two_parts_needs_its_unit(tmp_path):
    lines = ["time,current,voltage", "10:00,1,3.7", "10:30,1,3.6"]
    with pytest.raises(InputError, match="--unit time=h"):
        read(tmp_path, lines)
    for unit, step_s in (("h", 1800), ("min", 30)):
        assert read(tmp_path, lines, units={"time": unit}).signals.step_s[1] == step_s


def stamped(tmp_path, *stamps):
    return read(tmp_path, ["date,current,voltage", *(f"{stamp},0,3.7" for stamp in stamps)])


def test_zone_offsets_carry_time_across_a_change_of_clocks(tmp_path):
    log = stamped(tmp_path, "2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00")
    assert log.signals.time_s.tolist() == [0, 60]


def test_the_end_of_summer_time_is_repaired_and_its_start_is_pointed_out(tmp_path):
    log = stamped(tmp_path, *(f"2024-10-27 02:{minute}" for minute in ("58", "59", "00", "01")))
    assert log.signals.time_s.tolist() == [0, 60, 120, 180]
    assert "goes back an hour" in said(log)
    log = stamped(tmp_path, *(f"2024-03-31 {time}" for time in ("01:58", "01:59", "03:00")))
    assert "line 4: the clock skips an hour" in said(log)
