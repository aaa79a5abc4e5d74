import threading

import numpy as np
import pytest
from sqlalchemy import func, select, update

from benchmarks.cells.packs import Fault, Pack, simulate
from cloud.analysis.cells.bins import summarise
from cloud.demo import packs as demo
from cloud.jobs.alerts.rule import Verdict
from cloud.jobs.alerts.rules import cell_fault
from cloud.jobs.cells import pages
from cloud.jobs.cells.records import latest_assessment
from cloud.store import now_ms
from cloud.store.cells import cell_bins
from cloud.store.models import register_model
from cloud.store.removal import remove_pack
from cloud.store.schema import chunks, packs
from cloud.store.telemetry.compaction import compact_all
from cloud.store.telemetry.retention import drop_old
from tests.support.alerts import pack_state
from tests.support.cell_packs import assess, cell_batches, register
from tests.support.store import deliver

LOOSE = Pack("nmc", cells=6, days=0.75, faults=(Fault(4, "resistance", 1.2),))


@pytest.fixture(scope="module")
def run():
    return simulate(LOOSE)


def stored_bins(store):
    with store.read() as connection:
        return pages.read_bins(connection, "p", 0, now_ms() + 10**9)


def bin_all(store):
    compact_all(store)
    pages.bin_waiting_chunks(store, "p", threading.Event())


def assessment(store, pack_id="p"):
    with store.read() as connection:
        return latest_assessment(connection, pack_id)


def alert(store):
    with store.read() as connection:
        message = cell_fault._faults(connection, 0).get("p")
    return cell_fault.CELL_FAULT.check(pack_state(stored={cell_fault._faults: message}))


def test_stored_bins_are_those_of_the_log_even_if_some_batches_come_late(any_store, run):
    batches = cell_batches(run.signals, run.voltages_v)
    deliver(any_store, "p", *batches[:210], *batches[220:])
    assert not stored_bins(any_store).complete
    bin_all(any_store)
    deliver(any_store, "p", *batches[210:220])
    expected = summarise(run.signals, run.voltages_v)
    for _ in ("made by the reader", "made by the worker"):
        stored = stored_bins(any_store)
        assert stored.complete
        assert np.diff(stored.bins.start_s) == pytest.approx(300)
        for name in ("counted_s", "drawn_ah", "readings", "median_v", "deviation_v"):
            assert getattr(stored.bins, name) == pytest.approx(getattr(expected, name), abs=1e-3)
        steps = expected.current_sd_a > 1
        assert stored.bins.extra_ohm[steps] == pytest.approx(expected.extra_ohm[steps], abs=1e-5)
        bin_all(any_store)


def test_the_alert_names_the_cell_and_the_pack_is_not_assessed_again_at_once(any_store, run):
    register(any_store, "p", LOOSE)
    batches = cell_batches(run.signals, run.voltages_v)
    deliver(any_store, "p", *batches[:10])
    assert alert(any_store) is Verdict.UNKNOWN
    assess(any_store)
    assert "not enough data" in assessment(any_store).reason
    deliver(any_store, "p", *batches[10:-20])
    compact_all(any_store)
    assess(any_store)
    first = assessment(any_store)
    assert alert(any_store).message.startswith("Cell 4 has a high resistance. Check its terminals")
    deliver(any_store, "p", *batches[-20:])
    assess(any_store)
    assert assessment(any_store) == first


def test_extremes_alone_give_a_finding_without_a_name(store, run):
    register(store, "p", LOOSE)
    deliver(store, "p", *cell_batches(run.signals, run.voltages_v, extremes_only=True))
    compact_all(store)
    assess(store)
    assert [(each.cell, each.cause) for each in assessment(store).findings] == [
        (None, "resistance")
    ]
    assert alert(store).message.startswith("A cell has a high resistance. The BMS does not say")


def test_a_damaged_chunk_costs_only_its_hours_and_bins_go_with_their_samples(store, run):
    deliver(store, "p", *cell_batches(run.signals, run.voltages_v, every=2))
    compact_all(store)
    with store.write() as connection:
        connection.execute(update(chunks).where(chunks.c.first_ms == 0).values(cells=b"\x01junk"))
    bin_all(store)
    has_cells = np.isfinite(stored_bins(store).bins.deviation_v).all(axis=1)
    assert (has_cells[: 12 * 3].any(), has_cells[12 * 4 :].all()) == (False, True)
    with store.write() as connection:
        drop_old(connection, "p", keep_ms=2 * 3_600_000)
        assert connection.scalar(select(func.count()).select_from(cell_bins)) == 3
        connection.execute(update(packs).values(online_until_ms=0))
    remove_pack(store, "p", actor="test")


def test_a_chunk_that_passes_for_a_newer_format_holds_up_no_other_hour(store, run):
    deliver(store, "p", *cell_batches(run.signals, run.voltages_v, every=2))
    compact_all(store)
    with store.write() as connection:
        connection.execute(update(chunks).where(chunks.c.first_ms == 0).values(cells=b"junk"))
    bin_all(store)
    assert len(stored_bins(store).bins) == 12 * (18 - 4)


def test_the_demos_weak_cell_is_named_discharging_and_charging_and_no_other(store):
    model = demo.laboratory_model()
    healthy, _, weak, _ = demo.fleet_packs(model)
    for pack, named in ((healthy, []), (weak, [7])):
        with store.write() as connection:
            register_model(connection, pack.id, model, actor="test")
        batches = cell_batches(pack.measured, pack.cell_voltages_v, every=31)
        charging = round(pack.drive_s + 3900) // 31
        assert pack.measured.current_a[31 * charging] < -10
        for part in (batches[:200], batches[200:charging]):
            deliver(store, pack.id, *part)
            assess(store)
            found = assessment(store, pack.id)
            assert (found.reason, [each.cell for each in found.findings]) == (None, named)
        assert found.end_s - found.start_s > pack.drive_s + 3000
