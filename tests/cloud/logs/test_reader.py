import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_core.errors import InputError
from cloud.logs import read_log
from tests.support.logs import read, table
from tests.support.needs import need_data


def test_it_says_what_it_took_each_column_for(tmp_path):
    log = read(tmp_path, table("Run time (h),I,U/mV,T", "{h},{q},{mv},{c}"))
    assert log.notes == (
        "table, 240 rows over 119.5 min",
        "time = 'Run time (h)' (h), current = 'I' (A, not stated), voltage = 'U/mV' (mV), "
        "temperature = 'T' (C, not stated)",
        "positive current charges, as the voltage shows",
    )


@pytest.mark.parametrize(
    ("pattern", "source", "rows", "lowest_a", "highest_v"),
    [
        ("arbin*.xlsx", "Arbin", 383, -0.9888, 4.2001),
        ("arbin*.csv", "Arbin", 13, -2.6501, 3.5996),
        ("basytec*", "BaSyTec", 74, -0.4535, 3.5329),
        ("biologic*", "BioLogic", 1397, 0, 3.5181),
        ("maccor*.csv", "Maccor", 15, -28.844, 3.716),
        ("maccor_three*", "Maccor", 4009, -0.1833, 3.8019),
        ("neware*", "Neware", 9065, -0.0009917, 2.957),
        ("novonix*", "Novonix", 207, -0.5, 4.1286),
        ("SINTEF*", "Battery Data Format", 13086, -2.1816, 4.3501),
    ],
)
def test_real_exports_come_out_in_our_units_and_sign(pattern, source, rows, lowest_a, highest_v):
    log = read_log(next(need_data("exports").glob(pattern)))
    assert log.notes[0].startswith(source)
    assert len(log) == rows
    assert log.signals.current_a.min() == pytest.approx(lowest_a, rel=1e-3)
    assert log.signals.voltage_v.max() == pytest.approx(highest_v, rel=1e-4)
    assert (log.signals.step_s >= 0).all()


def test_a_measured_log_of_each_kind_is_read_unchanged():
    for folder in need_data().iterdir():
        for path in sorted(folder.glob("*.csv.gz"), key=lambda path: path.stat().st_size)[:1]:
            written = np.genfromtxt(path, delimiter=",", names=True)
            for name, values in read_log(path).columns().items():
                np.testing.assert_array_equal(values, written[name], err_msg=str(path))


DAMAGE = [b"", b"\n", b'"', b",", b";", b"\0", b"\xff", b"-", b":", b"9" * 30, b"e99", b" "]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    template=st.sampled_from(["{t}", "{hms}", "{date}", "{date:%d/%m/%y %H:%M:%S}"]),
    edits=st.lists(st.tuples(st.integers(0, 600), st.integers(0, 30), st.sampled_from(DAMAGE))),
)
def test_a_damaged_file_gives_a_sound_log_or_one_line(tmp_path_factory, template, edits):
    content = table("Time,Current,Voltage,Date,State", template + ",{i},{v},{date},{md}").encode()
    content = content[:600]
    for start, length, put in edits:
        content = content[:start] + put + content[start + length :]
    refusal = ""
    with warnings.catch_warnings(action="error"):
        try:
            signals = read(tmp_path_factory.getbasetemp(), content).signals
            assert np.isfinite(signals.time_s).all()
            assert (signals.step_s >= 0).all()
        except InputError as error:
            refusal = str(error)
    assert refusal.isprintable()
