import pytest

from benchmarks.firmware.agreement import estimates
from benchmarks.rig.firmware import CMaster, Restored
from bms_core.control.events import Report, Sample
from bms_core.models import starting_model
from gateway.protocol.master import Master
from tests.support.master_suite import BOOT_ID, COUNTING, MODEL, Bench, restart_at

DAY_MS = 86_400_000


def settled(master, soc, soc_sigma, **settings):
    bench = Bench(master)
    bench.run(20, current_a=0.0)
    bench.command(1, restart_at(bench.ask(), soc, soc_sigma), **settings)
    bench.ask()
    return bench


def test_fifty_milliamperes_from_a_thousand_ampere_hours_count_for_a_month(optimised):
    # A second's charge is a quarter of the SOC's last bit, so a plain sum would never move.
    model = starting_model("nmc", 16, 1000.0)
    rest_v = float(model.open_circuit_v(0.7))
    with CMaster(optimised.host(model), BOOT_ID, 0.7) as master:
        start_ms = settled(master, 0.7, 1e-4, **COUNTING).time_ms
        for day in range(30):
            master.take((start_ms + 100, 0.05, rest_v, 25.0), times=DAY_MS // 100, step_ms=100)
            saved, start_ms = master.save(), 0
            master.reboot(day)
            assert master.restore(saved) == Restored.YES
        assert master.estimate.soc == pytest.approx(0.7 - 0.05 * 30 * 24 / 1000, abs=1e-6)


def test_corrections_smaller_than_the_last_bit_add_up(boot):
    higher_v = float(MODEL.open_circuit_v(0.72))
    rows = [(2000 + 1000 * k, 0.0, higher_v, 25.0) for k in range(1, 8000)]
    master, python = boot(), Master(MODEL, BOOT_ID, 0.7)
    for each in (master, python):
        settled(each, 0.7, 0.002, r_k=1000.0, q_soc_per_s=0.0)
    path = estimates(master.run(rows))[:, 0]
    for row in rows:
        python.step(*row)
    assert 1e-4 < path[-1] - path[0] < len(rows) * 2**-25
    assert master.estimate.soc == pytest.approx(python.onboard.estimator.soc, abs=1e-6)


def test_device_time_and_a_late_restart_outlast_the_tick(boot):
    bench = Bench(boot(tick_ms=2**32 - 250))
    bench.run(5)
    bench.run(6, current_a=0.0, step_ms=20 * DAY_MS)
    moment = bench.ask()
    assert moment.snapshot.time_ms == 500 + 120 * DAY_MS > 2 * 2**32
    bench.run(36, current_a=90.0, step_ms=10_000)
    bench.command(1, restart_at(moment, 0.5), **COUNTING)
    bench.run(1, current_a=0.0)
    assert bench.soc == pytest.approx(0.45, abs=1e-5)
    assert bench.of(Sample)[-1].time_s == bench.time_ms / 1000


def test_a_tick_that_runs_backwards_counts_as_no_time(bench):
    before = bench.ask()
    bench.run(1, current_a=100.0, step_ms=-1500)
    bench.run(1, current_a=1.0)
    bench.ask()
    after = bench.of(Report)[-1].snapshot
    assert after.time_ms - before.snapshot.time_ms == 100
    assert after.charge_uc - before.snapshot.charge_uc == 100_000
