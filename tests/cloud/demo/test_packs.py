import numpy as np
import pytest

from bms_core.errors import InputError
from bms_core.models import starting_model
from bms_core.signals import Signals
from cloud.demo.packs import measured_pack
from cloud.logs import Log

MODEL = starting_model("nmc", 1, 0.001)  # so small that the sensor's errors do not show


def log_of(time_s, current_a, voltage_v):
    columns = (time_s, current_a, voltage_v, [np.nan] * len(time_s))
    return Log(Signals(*(np.array(column, dtype=float) for column in columns)))


def test_uneven_rows_keep_their_charge_at_ten_hertz():
    log = log_of([5, 5.03, 5.37, 5.37, 8, 10], [0, 90, -4, 7, 2, 1], [3.7] * 6)
    measured = measured_pack(log, MODEL).measured
    assert np.diff(measured.time_s) == pytest.approx(0.1)
    charge_as = measured.current_a @ measured.step_s
    assert charge_as == pytest.approx(3 * log.signals.current_a @ log.signals.step_s, rel=1e-3)
    assert measured.voltage_v.mean() == pytest.approx(16 * 3.7, abs=0.01)


def test_a_missing_reading_stays_unknown():
    pack = measured_pack(log_of([0, 1, 2, 3], [1] * 4, [3.7, 3.7, np.nan, 3.7]), MODEL)
    assert np.flatnonzero(np.isnan(pack.measured.voltage_v)).tolist() == list(range(11, 21))
    assert np.isnan(pack.measured.temperature_c).all()
    assert pack.true_soc is None


def test_a_log_of_weeks_is_refused():
    with pytest.raises(InputError, match="48 h"):
        measured_pack(log_of([0, 2e6], [0, 0], [3.7, 3.7]), MODEL)
