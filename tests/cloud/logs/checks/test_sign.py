import numpy as np
import pytest

from bms_core.errors import InputError
from cloud.logs import read_log
from cloud.logs.checks.sign import Strength, weigh
from tests.support.logs import CURRENT_A, assert_is_the_drive, read, said, table
from tests.support.needs import need_data

PLAIN = "Time,Current,Voltage,Temp"


@pytest.mark.parametrize(("current", "verb"), [("{i}", "discharges"), ("{q}", "charges")])
def test_the_voltage_gives_a_plain_table_its_sign(tmp_path, current, verb):
    log = read(tmp_path, table(PLAIN, "{t}," + current + ",{v},{c}"))
    assert_is_the_drive(log)
    assert f"positive current {verb}, as the voltage shows" in log.notes


def test_a_log_with_plainly_the_wrong_sign_is_repaired_and_reported(tmp_path):
    log = read(tmp_path, table(template="{t},{q},{v},{c}"))
    assert_is_the_drive(log)
    assert "sign reversed" in log.repairs[0]


def test_the_flag_wins_but_the_voltage_is_still_heard(tmp_path):
    log = read(tmp_path, table(), positive_current="charge")
    np.testing.assert_array_equal(log.signals.current_a, -CURRENT_A)
    assert log.repairs == ("the voltage moves as if positive current discharges",)


def test_drift_alone_signs_a_table_but_only_questions_a_log(tmp_path):
    charge = [f"{60 * k},1,{3.5 + k / 100}" for k in range(60)]
    assert set(read(tmp_path, ["time,current,voltage", *charge]).signals.current_a) == {-1}
    log = read(tmp_path, ["time_s,current_a,voltage_v", *charge])
    assert set(log.signals.current_a) == {1}
    assert "if so, use --positive-current charge" in log.repairs[0]


def test_a_sign_without_evidence_is_not_assumed_in_silence(tmp_path):
    log = read(tmp_path, ["time,current,voltage", "0,1,3.3", "1,1,3.3"])
    assert "assumed that positive current discharges" in log.repairs[0]


def test_an_unsigned_current_needs_the_step_names(tmp_path):
    lines = ["time,current,voltage,phase"]
    lines += [f"{k},1,{3 + k / 50},charge" for k in range(50)] + ["50,0,3.95,rest"]
    lines += [f"{51 + k},1,{3.9 - k / 50},discharge" for k in range(50)]
    with pytest.raises(InputError, match=r"line 53: .*--column state="):
        read(tmp_path, lines)
    log = read(tmp_path, lines, columns={"state": "phase"})
    assert log.signals.current_a.tolist() == [-1] * 50 + [0] + [1] * 50
    assert "taken from each step's name" in said(log)


@pytest.mark.parametrize("lag", [-1, 0, 1, 2])
def test_a_voltage_logged_out_of_step_does_not_reverse_the_sign(lag):
    current = np.random.default_rng(0).normal(size=2000)
    evidence = weigh(np.arange(2000.0), current, np.roll(3.7 - 0.03 * current, lag))
    assert evidence.sign == 1 or evidence.strength < Strength.CLEAR


def test_a_charge_at_constant_power_is_no_evidence_against_its_sign():
    voltage = np.linspace(3, 4.2, 500)
    assert weigh(np.arange(500.0), -10 / voltage, voltage).sign == 1


@pytest.mark.parametrize(
    "name",
    [
        "panasonic-nca/us06_-20C",
        "a123-lfp/ocv_c30_25C",
        "ageing-lfp/K2_016_cycle0650",
        "bboxx-lead-acid/unitA_1.5A",
        "field/vehicle09_bus_lfp_645ah",
    ],
)
def test_no_cut_of_a_measured_log_through_a_bad_sensor_would_be_reversed(name):
    signals, rng = read_log(need_data(f"{name}.csv.gz")).signals, np.random.default_rng(0)
    for _ in range(200):
        start = rng.integers(len(signals) - 5)
        cut = signals[start : start + int(10 ** rng.uniform(0.7, 4))]
        noise = rng.normal(rng.uniform(-0.05, 0.05), rng.choice([0, 0.1]), len(cut))
        voltage = cut.voltage_v + rng.normal(0, 1e-3, len(cut))
        evidence = weigh(
            cut.time_s, cut.current_a + noise * np.abs(signals.current_a).max(), voltage
        )
        assert evidence.sign == 1 or evidence.strength < Strength.OVERWHELMING
