"""The backtest against the real thing: CAN frames, a gateway process and a service process."""

import time

import numpy as np
import pytest

from benchmarks.rig.mosquitto import free_port
from benchmarks.rig.serve import Serve
from cloud.demo.backtest import backtest
from cloud.demo.home import PACK_ID, STEP_S, running_home
from cloud.jobs.learning.records import get_learning
from cloud.jobs.tuning.config import TuningConfig
from cloud.store import Store
from cloud.store.telemetry import read_telemetry
from tests.support.home import DAY, HOME, LABEL, home, rms_points


@pytest.mark.long
def test_days_through_real_processes_agree_with_the_backtest_within_a_point(tmp_path):
    run, port, tuning = home(3, STEP_S), free_port(), TuningConfig(mode="auto")
    words = ["--data-dir", tmp_path / "cloud", "--port", 0, "--broker-port", port]
    settings = {"BMS_CLOUD_TUNING__MODE": "auto", "BMS_CLOUD_TUNING__POLL_S": "0.1"}
    with (
        Serve(tmp_path, *words, **settings),
        Store(next((tmp_path / "cloud").glob("*.sqlite"))) as store,
    ):
        where = {"broker_port": port, "start_unix_s": time.time() - 3 * DAY}
        with running_home(HOME, run, tmp_path / "pi", store, tuning, **where) as pack:
            pack.play_until(3 * DAY)
        with store.read() as connection:
            real = read_telemetry(connection, PACK_ID).soc
            assert get_learning(connection, PACK_ID).device_runs_learnt

    played = backtest(run.signals[1:], LABEL, run.bms_soc[1:])
    assert 100 * np.abs(real - played.soc).max() < 1
    # Agreeing would mean nothing if the cloud had made no difference.
    assert rms_points(played.soc - played.soc_untuned) > 1
