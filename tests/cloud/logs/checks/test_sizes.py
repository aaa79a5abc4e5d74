import numpy as np
import pytest

from bms_core.errors import InputError
from tests.support.logs import HEADINGS, assert_is_the_drive, read, said, table


@pytest.mark.parametrize(
    ("headings", "template", "message"),
    [
        (HEADINGS, "{t},{i},{mv},{c}", "'voltage_v' read in mV"),
        ("Time,Current,Voltage (mV),Temp", "{t},{i},{v},{c}", "read in V"),
        ("Time,Current,Voltage,Temp", "{t},{ma},{mv},{c}", "'Current' read in mA"),
        (HEADINGS, "{t},{i},{v},{k}", "read in K"),
    ],
)
def test_an_impossible_unit_is_repaired_and_reported(tmp_path, headings, template, message):
    log = read(tmp_path, table(headings, template))
    assert_is_the_drive(log)
    assert message in "\n".join(log.repairs)


def test_thousands_of_amperes_in_one_cell_need_the_flag(tmp_path):
    text = table(template="{t},{ma},{v},{c}")
    with pytest.raises(InputError, match=r"line 42: 'current_a' reaches 2500 A.*--unit current=mA"):
        read(tmp_path, text)
    assert_is_the_drive(read(tmp_path, text, units={"current": "mA"}))
    assert read(tmp_path, text, units={"current": "A"}).signals.current_a.max() == 2500


def test_a_large_pack_is_taken_as_it_is(tmp_path):
    log = read(tmp_path, table(template="{t},{ma},{v}e2,0"))
    assert (log.signals.current_a.max(), log.signals.voltage_v[0]) == (2500, 390)
    assert not log.repairs
    assert not log.signals.temperature_c.any()


def test_codes_for_no_reading_become_unknown(tmp_path):
    lines = table().splitlines()
    lines[3] = "60,9.9e37,65535,-128"
    log = read(tmp_path, lines)
    assert np.isnan([column[2] for column in list(log.columns().values())[1:]]).all()
    assert said(log).count("1 impossible cell") == 3


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("soc_ref", "0.8"), ("soc_ref", "80"), ("soc_ref", "80%"), ("True SOC (%)", "80")],
)
def test_soc_comes_out_as_a_fraction(tmp_path, heading, cell):
    log = read(tmp_path, table(f"{HEADINGS},{heading}", "{t},{i},{v},{c}," + cell))
    assert set(log.soc_ref) == {0.8}
    assert log.bms_soc is None


def test_a_plain_soc_column_is_not_trusted(tmp_path):
    log = read(tmp_path, table(f"{HEADINGS},SOC", "{t},{i},{v},{c},0.8"))
    assert log.soc_ref is None
    assert set(log.bms_soc) == {0.8}
