from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cloud.demo.backtest import backtest
from tests.support.home import DAY, LABEL, TRUE_AH, home, rms_points


@cache
def played():
    return backtest(home(5).signals, LABEL, home(5).bms_soc)


def test_the_loop_learns_a_home_pack_and_does_no_harm_meanwhile():
    run, result = home(5), played()
    late = run.signals.time_s > 3 * DAY
    error, untuned = result.soc - run.true_soc, result.soc_untuned - run.true_soc
    assert rms_points(error[late]) < min(2.5, rms_points(untuned[late]))
    assert rms_points(error[~late]) < rms_points(untuned[~late]) + 0.5
    assert np.mean(np.abs(error) > 3 * result.soc_sigma) < 0.02
    assert result.learning.device_runs_learnt
    assert abs(result.learning.findings.capacity_ah.value - TRUE_AH) < 8


def test_the_past_does_not_depend_on_the_future():
    run, rows = home(5), slice(2345)
    early = backtest(run.signals[rows], LABEL, run.bms_soc[rows])
    assert early.updates_s
    assert np.array_equal(early.soc, played().soc[rows])


@pytest.mark.long
def test_a_drifting_bms_raises_its_alert_and_a_sound_one_does_not():
    run = home(2)
    drifted = np.clip(run.true_soc - 0.3 * run.signals.time_s / DAY, 0, 1)
    assert "bms_soc_parting" in backtest(run.signals, LABEL, drifted).alerts
    assert "bms_soc_parting" not in backtest(run.signals, LABEL, run.true_soc.round(2)).alerts


def test_nothing_is_sent_to_a_pack_that_is_not_what_its_label_says():
    signals = home(1).signals
    result = backtest(replace(signals, voltage_v=0.8 * signals.voltage_v), LABEL)
    assert not result.updates_s
    assert "number of cells" in result.last_reason
