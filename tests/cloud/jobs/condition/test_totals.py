import numpy as np
import pytest
from sqlalchemy import update

from bms_core.models import starting_model
from cloud.jobs.condition import totals
from cloud.jobs.config import WorkerConfig
from cloud.jobs.periodic import Context
from cloud.jobs.storage import tasks as storage
from cloud.store.models import register_model
from cloud.store.schema import chunks
from cloud.store.telemetry import read_telemetry
from cloud.store.telemetry.compaction import compact_all
from tests.support.api import refusal
from tests.support.store import deliver, fill_pack, make_batches

MIDNIGHT_MS = 1_700_006_400_000
TIME_S = np.arange(10.0, 2 * 86400 + 1, 10)
# Each day: 6 kWh out in its first half, and 6.24 kWh in in its second.
OUT = (TIME_S - 1) % 86400 < 43200
COLUMNS = {"current_a": np.where(OUT, 10.0, -10.0), "voltage_v": np.where(OUT, 50.0, 52.0)}


def fill(store):
    with store.write() as connection:
        register_model(connection, "p", starting_model("nmc", 14, 200.0), actor="test")
    fill_pack(store, "p", TIME_S, start_ms=MIDNIGHT_MS + 10_000, soc=0.5, soc_sigma=0.01, **COLUMNS)


def context(store):
    return Context(store, WorkerConfig(), None, "test")


def energies_wh(store):
    with store.read() as connection:
        hours, _ = totals.read_hours(connection, "p")
    return pytest.approx((hours.energy_in_wh.sum(), hours.energy_out_wh.sum()))


def test_each_sample_counts_once_at_every_stage_and_outlives_retention(any_store):
    fill(any_store)
    assert energies_wh(any_store) == (12480, 12000)
    compact_all(any_store)
    assert energies_wh(any_store) == (12480, 12000)
    _, retention = storage.periodic_tasks(context(any_store), retention_days=0.25)
    retention.run()
    totals.add_waiting_chunks(context(any_store))
    assert energies_wh(any_store) == (12480, 12000)
    with any_store.read() as connection:
        assert len(read_telemetry(connection, "p")) < len(TIME_S) / 2


def test_backlog_fills_its_gap_and_is_not_guessed_before(any_store):
    first, late, last = make_batches(
        TIME_S[:1080], start_ms=MIDNIGHT_MS, batch_samples=360, current_a=10.0, voltage_v=50.0
    )
    for batches, out_wh in (((first, last), 1000), ((late,), 1500)):
        deliver(any_store, "p", *batches)
        compact_all(any_store)
        totals.add_waiting_chunks(context(any_store))
        assert energies_wh(any_store) == (0, out_wh)


@pytest.mark.parametrize("junk", [b"\x01junkjunk", b"junk"], ids=["body", "format version"])
def test_a_damaged_chunk_holds_up_no_other(store, junk):
    fill(store)
    compact_all(store)
    with store.write() as connection:
        connection.execute(update(chunks).where(chunks.c.id == 1).values(samples=junk))
    totals.add_waiting_chunks(context(store))
    with store.read() as connection:
        assert totals.read_hours(connection, "p")[0].energy_in_wh.sum() == pytest.approx(12480)


def test_days_are_those_of_the_callers_time_zone(store, api):
    fill(store)

    def days(**query):
        found = api.read("packs/p/energy", **query)["days"]
        return [(day["date"], day["energy_in_kwh"], day["energy_out_kwh"]) for day in found]

    assert days() == [("2023-11-15", 6.24, 6), ("2023-11-16", 6.24, 6)]
    assert days(utc_offset_h=-6, days=2) == [("2023-11-15", 6.24, 6), ("2023-11-16", 6.24, 3)]


def test_a_stored_pack_has_its_report_in_each_form(store, api):
    fill(store)
    compact_all(store)
    report = api.read("packs/p/report")
    assert (report["energy_out_kwh"], report["full_cycles"]) == pytest.approx((12, 1.2))
    assert report["round_trip_efficiency"] == pytest.approx(50 / 52, abs=0.001)
    assert (report["warnings"], report["capacity_ah"]) == ([], None)
    assert (
        api.read("packs/p/report", format="passport")["StateOfCharge"]["StateOfChargeValue"] == 50
    )
    assert "Battery report: p" in api.get("packs/p/report", params={"format": "html"}).text


def test_a_report_says_what_a_pack_lacks(store, api):
    fill_pack(store, "bare", TIME_S[:10], current_a=1.0, voltage_v=50.0)
    assert "no model" in refusal(api.get("packs/bare/report"), 409)
    with store.write() as connection:
        register_model(connection, "new", starting_model("nmc", 14, 200.0), actor="test")
    assert "no telemetry" in refusal(api.get("packs/new/report"), 409)
    assert api.read("packs/new/energy") == {"days": [], "complete": True}
