import random

import numpy as np
import pytest
from sqlalchemy import update

from cloud.store import now_ms, schema
from cloud.store.telemetry import list_holes, read_telemetry
from cloud.store.telemetry.retention import drop_old
from tests.support.store import deliver, make_batches

START_MS = now_ms() - 86_400_000


def ten_batches(**options):
    return make_batches(np.arange(100), batch_samples=10, **{"start_ms": START_MS} | options)


def holes(store):
    with store.read() as connection:
        return list_holes(connection, "p", 100)


def test_a_hole_is_shown_until_the_backlog_fills_it(any_store):
    batches = ten_batches()
    deliver(any_store, "p", batches[0], batches[9])
    (hole,) = holes(any_store).newest
    assert (hole.cause, hole.numbers) == ("not_received", range(10, 90))
    assert (hole.start_ms, hole.end_ms) == (START_MS + 9000, START_MS + 90_000)
    deliver(any_store, "p", *batches[3:5])
    assert [hole.numbers for hole in holes(any_store).newest] == [range(50, 90), range(10, 30)]
    deliver(any_store, "p", *batches)
    assert holes(any_store) == ([], 0, 0)


@pytest.mark.parametrize("seed", range(8))
def test_the_holes_are_what_is_missing_in_any_order_of_arrival(store, seed):
    # The device sleeps for an hour halfway, which starts a second clock segment.
    later = {"start_ms": START_MS + 3_600_000, "first_seq": 10, "first_sample": 100}
    batches = ten_batches() + make_batches(100 + np.arange(100), batch_samples=10, **later)
    sent = random.Random(seed).sample(batches, 12)
    for first in range(0, 12, 3):
        deliver(store, "p", *sent[first : first + 3])
    stored = {batch.first_sample + n for batch in sent for n in range(10)}
    shown = sorted(number for hole in holes(store).newest for number in hole.numbers)
    assert shown == sorted(set(range(min(stored), max(stored))) - stored)


@pytest.mark.parametrize("boot_id", [1, 2])
def test_a_restart_is_a_hole_with_the_new_boots_missing_start(store, boot_id):
    again = ten_batches(start_ms=START_MS + 200_000, boot_id=boot_id, first_seq=10)
    deliver(store, "p", *ten_batches()[2:], *again[1:])
    (hole,), total, samples = holes(store)
    assert (hole.cause, hole.numbers, total, samples) == ("restart", range(10), 1, 10)
    assert (hole.start_ms, hole.end_ms) == (START_MS + 99_000, START_MS + 210_000)


def test_a_segment_of_an_earlier_release_goes_on_without_a_false_hole(store):
    batches = ten_batches()
    deliver(store, "p", batches[0], *batches[2:5])
    with store.write() as connection:
        connection.execute(update(schema.stretches).values(first_sample=None, next_sample=None))
    deliver(store, "p", batches[1], batches[5], batches[7])
    assert [hole.numbers for hole in holes(store).newest] == [range(60, 70)]


def test_holes_go_with_their_telemetry(store):
    again = ten_batches(start_ms=START_MS + 200_000, boot_id=2, first_seq=10)
    deliver(store, "p", *ten_batches()[::2], again[0], *again[2:])
    with store.write() as connection:
        drop_old(connection, "p", 50_000)
    assert holes(store) == ([], 0, 0)


def a_troubled_history(rng):
    """Three boots of 20 batches, across restarts of the gateway, sleeps and steps of its clock."""
    batches, wall_ms, stream, seq = [], now_ms() - rng.choice([30_000, 86_400_000]), 1, 0
    speed = rng.choice([1, 50])  # A simulation runs faster than real time.
    for boot_id in (1, 2, 3):
        for first in range(0, 200, 10):
            if rng.random() < 0.15:
                stream, seq = stream + 1, 0
            wall_ms += 10_000 // speed + (3_600_000 if rng.random() < 0.03 else 0)
            error_ms = rng.choice([-1, 1]) * 90_000 if rng.random() < 0.05 else 0
            place = {"stream": stream, "first_seq": seq, "boot_id": boot_id, "first_sample": first}
            # A step of more than the device's uptime would pass for a reuse of its boot id.
            time_s = 100 + first + np.arange(10)
            batches += make_batches(time_s, start_ms=wall_ms + error_ms, **place)
            seq += 1
    return batches


@pytest.mark.parametrize("seed", range(16))
def test_a_backlog_in_any_order_keeps_each_boot_in_order_and_shows_no_false_hole(store, seed):
    rng = random.Random(seed)
    batches = a_troubled_history(rng)
    live = [batch for batch in batches if rng.random() < 0.2]
    backlog = [batch for batch in batches if batch not in live]
    deliver(store, "p", *live, *(backlog if seed % 2 else rng.sample(backlog, len(backlog))))
    with store.read() as connection:
        found = read_telemetry(connection, "p")
    for boot_id in (1, 2, 3):
        assert found.sample[found.boot_id == boot_id].tolist() == list(range(200))
    assert holes(store).samples == 0
