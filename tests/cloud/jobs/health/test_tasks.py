from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bms_core.estimators import create_estimator, default_settings
from bms_core.wire.messages import InForce, Status
from cloud.analysis.simulation import loads
from cloud.analysis.simulation.pack import PackDesign, simulate
from cloud.analysis.simulation.sensors import Sensors
from cloud.jobs.alerts.config import AlertsConfig
from cloud.jobs.alerts.monitor import AlertMonitor
from cloud.jobs.alerts.records import list_alerts
from cloud.jobs.alerts.schemas import AlertKind, Thresholds
from cloud.jobs.health import records, segment_search, tasks
from cloud.jobs.periodic import Context
from cloud.jobs.runner import JobRunner
from cloud.jobs.tuning.runs import list_runs
from cloud.jobs.tuning.schemas import Decision, Origin
from cloud.service.config import Config
from cloud.service.service import periodic_tasks
from cloud.store import now_ms
from cloud.store.commands import list_commands
from cloud.store.models import register_model
from tests.support.ageing import signals_of
from tests.support.store import deliver, fill_pack, make_batches
from tests.support.tuning import DESIGN, fitted_model

STEP_S = 2.0
DRIVE_S = 6840
CYCLE_C_RATE = np.r_[loads.with_recharge(loads.dst(DRIVE_S, STEP_S), STEP_S), np.zeros(600)]
CYCLE_S = len(CYCLE_C_RATE) * STEP_S


@cache
def cycle(fade, seed=0):
    """A drive, a charge and a rest, as measured with an offset of 0.02C, and the true SOC."""
    run = simulate(PackDesign(fade=fade, resistance_scale=1 + 2 * fade), CYCLE_C_RATE, STEP_S, 0.9)
    return Sensors(noise_c_rate=0.03, seed=seed).measure(
        run.signals, DESIGN.capacity_ah
    ), run.true_soc


def columns(signals):
    return {name: getattr(signals, name) for name in ("current_a", "voltage_v", "temperature_c")}


def report(store, signals, pack_id="p", online=True, settings=None):
    model = fitted_model()
    in_force = InForce(
        version=0, settings=settings or default_settings(model), model_hash=model.hash
    )
    with store.write() as connection:
        register_model(connection, pack_id, model, actor="test")
    start_ms = 1_700_000_000_000 + round(1000 * signals.time_s[0])
    fill_pack(
        store, pack_id, signals.time_s, start_ms=start_ms, in_force=in_force, **columns(signals)
    )
    deliver(store, pack_id, Status(online=True, in_force=in_force, interval_s=3600))
    if not online:
        deliver(store, pack_id, Status(online=False))


def work(store, mode="suggest", searched=None):
    """One turn of a worker, by default one that has just started and so remembers nothing."""
    config = Config.model_validate({"tuning": {"mode": mode}})
    jobs = JobRunner(config.worker)
    context = Context(store, config.worker, jobs, "test")
    tasks.measure_fleet(context, config.tuning, {} if searched is None else searched)
    jobs.close()


def history(store, pack_id="p"):
    with store.read() as connection:
        return records.history(connection, pack_id, 100)


def test_the_worker_has_the_duty():
    found = periodic_tasks(Context(None, Config().worker, None, "test"), Config())
    assert "Measuring health" in [task.name for task in found]


def test_the_cloud_finds_that_a_pack_has_aged_by_15_percent_and_the_soc_error_falls(store):
    model = fitted_model()
    # What the tuner would have found for the fresh pack.
    tuned = default_settings(model).model_copy(update={"current_offset_a": 3.6})
    for number, fade in enumerate([0.0, 0.15, 0.15]):
        signals = cycle(fade)[0]
        report(store, replace(signals, time_s=signals.time_s + number * CYCLE_S), settings=tuned)
        work(store, "auto")

    combined = [entry.combined for entry in history(store)]
    assert combined[1].soh == pytest.approx(1.0, abs=0.015)
    assert combined[-1].soh == pytest.approx(0.85, abs=0.015)
    assert combined[-1].current_offset_a == pytest.approx(3.6, abs=0.7)
    with store.read() as connection:
        (command,) = list_commands(connection, "p")
    assert command.origin == Origin.HEALTH
    assert worst_soc_error(command.settings) < worst_soc_error(tuned) / 2


def worst_soc_error(settings):
    """Of the on-board filter once settled, on an aged cycle that the cloud has not seen."""
    signals, true_soc = cycle(0.15, seed=1)
    estimator = create_estimator(fitted_model(), settings, initial_soc=float(true_soc[0]))
    errors = []
    for *sample, soc in np.transpose([signals.step_s, *columns(signals).values(), true_soc]):
        estimator.step(*sample)
        errors.append(abs(estimator.soc - soc))
    return max(errors[300:])


def test_each_sweep_is_used_once_and_only_when_it_is_over(any_store):
    signals = cycle(0.15)[0]
    report(any_store, signals[:3000])
    work(any_store)
    assert history(any_store) == []
    report(any_store, signals[3000:])
    work(any_store)
    first = history(any_store)
    assert [np.sign(entry.measured.drawn_ah) for entry in first] == [1, -1]
    report(any_store, signals_of(CYCLE_S + np.arange(0, 4000, STEP_S), 3.6, 65.0))
    work(any_store)
    assert history(any_store) == first
    with any_store.read() as connection:
        (run,) = list_runs(connection, "p")
    assert run.decision is Decision.SUGGEST
    assert run.proposal.settings.capacity_ah == pytest.approx(153, rel=0.02)


def test_only_the_first_result_comes_from_a_stretch_that_is_still_running(store):
    run = simulate(PackDesign(fade=0.1), loads.dst(9000, STEP_S), STEP_S, 0.95)
    report(store, run.signals)
    work(store)
    (entry,) = history(store)
    assert abs(entry.combined.soh - 0.9) < 2 * entry.combined.soh_sigma
    report(store, replace(run.signals, time_s=run.signals.time_s + 86400))
    work(store)
    assert history(store) == [entry]


def test_one_drive_of_a_pack_that_then_switches_off_is_measured_but_not_sent(store):
    report(store, cycle(0.15)[0][:3400], online=False)
    work(store, "auto")
    (entry,) = history(store)
    assert abs(entry.combined.soh - 0.85) < 2 * entry.combined.soh_sigma
    with store.read() as connection:
        assert list_runs(connection, "p") == []


def test_a_first_rough_result_is_not_given_as_the_packs_health(store, api):
    signals = cycle(0.15)[0]
    report(store, signals[:3400], online=False)
    work(store)
    pack = api.read("packs/p")
    assert (pack["soh"], pack["capacity_ah"], pack["soh_status"]) == (None, None, "learning")
    assert api.read("packs/p/health")["latest"]["soh_sigma"] > 0.05
    assert "cloudbms_pack_soh_ratio{" not in api.get("/metrics").text
    report(store, signals[3400:], online=False)
    work(store)
    pack = api.read("packs/p")
    assert (pack["soh"], pack["soh_status"]) == (pytest.approx(0.85, abs=0.02), "measured")


def test_a_result_far_from_the_models_temperatures_is_doubted_and_not_sent(store, api):
    signals = cycle(0.15)[0]
    report(store, replace(signals, temperature_c=signals.temperature_c + 12))
    work(store, "auto")
    latest = api.read("packs/p/health")["latest"]
    assert latest["measurements"] == 2
    assert latest["soh_sigma"] < 0.025
    assert "K outside the temperatures" in latest["warning"]
    assert api.read("packs/p")["soh_status"] == "doubtful"
    assert api.read("packs/p/tuning-runs")["total"] == 0


def test_backlog_that_arrives_late_takes_its_place_in_the_history(store):
    report(store, cycle(0.15)[0])
    work(store, searched=(searched := {}))
    signals = cycle(0.14)[0]
    earlier = {"start_ms": 1_699_900_000_000, "stream": 7, "boot_id": 7, "batch_samples": 600}
    deliver(store, "p", *make_batches(signals.time_s, **earlier, **columns(signals)))
    work(store, searched=searched)
    assert [entry.combined.measurements for entry in history(store)] == [1, 2, 3, 4]


def test_a_worker_that_goes_on_finds_new_sweeps_and_does_not_reread_old_rests(store, monkeypatch):
    starts_ms, searched, read = [], {}, segment_search.read_reduced

    def noting(connection, pack_id, start_ms, *rest):
        starts_ms.append(start_ms)
        return read(connection, pack_id, start_ms, *rest)

    monkeypatch.setattr(segment_search, "read_reduced", noting)
    for number in range(3):
        signals = cycle(0.15)[0]
        report(store, replace(signals, time_s=signals.time_s + number * CYCLE_S))
        starts_ms.clear()
        work(store, searched=searched)
    assert [np.sign(entry.measured.drawn_ah) for entry in history(store)] == [1, -1, 1, -1, 1]
    assert min(starts_ms) > 1_700_000_000_000 + 1000 * CYCLE_S


def test_a_worn_pack_raises_the_alert_and_is_served_with_its_curves(store, api):
    report(store, cycle(0.3)[0])
    work(store)
    AlertMonitor(store, AlertsConfig(thresholds=Thresholds(delay_s=0))).look(now_ms())
    with store.read() as connection:
        assert AlertKind.END_OF_LIFE in {alert.kind for alert in list_alerts(connection)}
    served = api.read("packs/p/health")
    assert served["latest"]["soh"] == pytest.approx(0.7, abs=0.02)
    assert served["latest"]["resistance_ratio"] == pytest.approx(1.6, rel=0.15)
    assert served["latest"]["soh"] == api.read("packs/p")["soh"]
    (curve,) = served["curves"]
    assert curve["charge_ah"][0] == pytest.approx(0.1 * 126, abs=4)
    assert np.median(curve["dv_dq_v_per_ah"]) == pytest.approx(16 * 0.8 / 126, rel=0.3)


def test_a_pack_without_a_model_is_told_so(api, store):
    fill_pack(store, "new", np.arange(5.0))
    assert "no registered model" in api.read("packs/new/health")["reason"]
    assert api.get("packs/nobody/health").status_code == 404


def test_a_sweep_that_the_model_cannot_explain_leaves_its_reason(store, api):
    signals = cycle(0.15)[0]
    report(store, replace(signals, voltage_v=signals.voltage_v / 2))
    work(store)
    served = api.read("packs/p/health")
    assert served["latest"] is None
    assert "cannot explain" in served["reason"]


def test_a_failure_in_one_pack_does_not_hold_up_the_others(store, monkeypatch, caplog):
    for pack_id in "ab":
        report(store, cycle(0.15)[0][:3400], pack_id, online=False)
    real = tasks.read_sweep
    monkeypatch.setattr(tasks, "read_sweep", lambda s, p, f: 1 / 0 if p == "a" else real(s, p, f))
    work(store)
    work(store)
    assert (len(history(store, "a")), len(history(store, "b"))) == (0, 1)
    assert caplog.text.count("health of a failed") == 1
