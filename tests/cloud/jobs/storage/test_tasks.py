import numpy as np
import pytest
from sqlalchemy import func, select, update

from cloud.jobs.periodic import Context
from cloud.jobs.storage.tasks import periodic_tasks
from cloud.service.config import Config
from cloud.store import schema
from cloud.store.telemetry import list_holes, read_telemetry
from cloud.store.telemetry.holes import holes
from tests.support.store import fill_pack


def compact_once(store):
    periodic_tasks(Context(store, Config().worker, jobs=None, name="test"), None)[0].run()
    with store.read() as connection:
        return [
            connection.scalar(select(func.count()).select_from(table))
            for table in (schema.batches, schema.chunks)
        ]


@pytest.mark.parametrize(
    ("step_s", "left_and_made"), [(1, [10, 3]), (180, [70, 5])], ids=["full", "six hours"]
)
def test_one_look_merges_a_whole_backlog(any_store, step_s, left_and_made):
    fill_pack(any_store, "pack", step_s * np.arange(740), batch_samples=2)
    assert compact_once(any_store) == left_and_made
    with any_store.read() as connection:
        assert read_telemetry(connection, "pack").sample.tolist() == list(range(740))


@pytest.mark.parametrize("rotten", [1, 120])
def test_a_damaged_batch_becomes_a_gap_and_the_rest_are_read_and_merged(any_store, rotten):
    fill_pack(any_store, "pack", np.arange(240), batch_samples=1)
    with any_store.write() as connection:
        ours = schema.batches.c.last_ms < 1000 * rotten
        connection.execute(update(schema.batches).where(ours).values(payload=b"rot"))
        assert len(read_telemetry(connection, "pack")) == 240 - rotten
    assert compact_once(any_store) == [0, 2]
    with any_store.read() as connection:
        assert read_telemetry(connection, "pack").sample.tolist() == list(range(rotten, 240))
        found = list_holes(connection, "pack", 1000).newest
    assert [hole.cause for hole in found] == ["damaged"] * rotten


@pytest.mark.parametrize(
    "rot",
    [
        lambda blob: b"",
        lambda blob: bytes(len(blob)),
        lambda blob: blob[:-9],
        lambda blob: blob[:2] + b"\xff\xff\xff\xff" + blob[6:],
        lambda blob: blob[:20] + bytes([blob[20] ^ 4]) + blob[21:],
    ],
    ids=["empty", "zeroed", "cut", "length", "one bit"],
)
def test_a_damaged_chunk_becomes_one_gap_when_it_is_read_and_keeps_its_bytes(any_store, rot):
    fill_pack(any_store, "pack", np.arange(240), batch_samples=1)
    compact_once(any_store)
    with any_store.write() as connection:
        first = schema.chunks.c.first_ms == 0
        rotten = rot(connection.scalar(select(schema.chunks.c.samples).where(first)))
        connection.execute(update(schema.chunks).where(first).values(samples=rotten))
    for _ in range(2):
        with any_store.read() as connection:
            assert read_telemetry(connection, "pack").sample.tolist() == list(range(120, 240))
    with any_store.read() as connection:
        (hole,) = list_holes(connection, "pack", 10).newest
        assert connection.scalar(select(holes.c.payload)) == rotten
    assert (hole.cause, hole.end_ms - hole.start_ms) == ("damaged", 119_000)


def test_a_damaged_roll_up_stops_no_merging(store):
    fill_pack(store, "pack", np.arange(120), batch_samples=1)
    compact_once(store)
    with store.write() as connection:
        connection.execute(update(schema.rollups).values(buckets=b"\x01rot"))
    fill_pack(store, "pack", 120 + np.arange(120), batch_samples=1)
    assert compact_once(store) == [0, 2]


def test_a_pack_that_cannot_be_merged_holds_back_no_other(store, caplog):
    fill_pack(store, "damaged", np.arange(120), batch_samples=1)
    compact_once(store)
    with store.write() as connection:
        connection.execute(update(schema.rollups).values(buckets=b"rot"))
    fill_pack(store, "damaged", 120 + np.arange(120), batch_samples=1)
    fill_pack(store, "sound", np.arange(120), batch_samples=1)
    assert compact_once(store) == [120, 2]
    assert "cannot be merged" in caplog.text


def test_long_batches_of_few_bytes_are_not_all_unpacked_at_once(store):
    fill_pack(store, "pack", np.arange(360_000) / 1000, batch_samples=3000)
    assert compact_once(store) == [112, 1]
