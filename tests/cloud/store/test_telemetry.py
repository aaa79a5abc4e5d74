from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sqlalchemy import func, select

from bms_core.errors import InputError
from bms_core.settings import Settings
from bms_core.wire.batch import Cells, Extras, Gap
from bms_core.wire.messages import InForce
from bms_core.wire.samples import Samples
from cloud.store import now_ms, schema, telemetry
from cloud.store.packs import get_pack
from cloud.store.telemetry import codec
from cloud.store.telemetry.compaction import compact_all, segments_to_compact
from cloud.store.telemetry.retention import drop_old
from tests.support.store import MODEL_HASH, deliver, fill_pack, make_batches

T0 = 1_700_000_000_000
HOUR, DAY = 3_600_000, 86_400_000
TUNED = InForce(version=3, settings=Settings(r_k=10), model_hash=MODEL_HASH)


def drive(count):
    rng = np.random.default_rng(0)
    voltage_v = rng.normal(52, 1, count).round(3)
    voltage_v[rng.random(count) < 0.01] = np.nan
    return {"current_a": rng.normal(0, 20, count).round(3), "voltage_v": voltage_v, "soc": 0.5}


def read(store, function, *arguments):
    with store.read() as connection:
        return function(connection, "van", *arguments)


def rows(store, table):
    with store.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def assert_same(one, other):
    for field in fields(one):
        np.testing.assert_array_equal(getattr(one, field.name), getattr(other, field.name))


@settings(derandomize=True, deadline=None)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 4), st.integers(0, 40)),
        elements=st.integers(-(2**52), 2**52).map(float) | st.just(np.nan),
    )
)
def test_any_table_of_whole_numbers_survives_packing(table):
    np.testing.assert_array_equal(codec.unpack_table(codec.pack_table(table), len(table)), table)


def test_a_chunk_of_a_newer_format_is_refused():
    with pytest.raises(InputError, match="newer format"):
        codec.unpack_table(b"\x02" + codec.pack_table(np.ones((1, 1)))[1:])


def test_samples_read_back_exactly_before_and_after_merging(any_store):
    columns = drive(10_000)
    cells = Cells(time_ms=999_000, voltages_mv=(3300, None))
    batches = make_batches(np.arange(10_000) / 10, start_ms=T0, cells=cells, state=(1,), **columns)
    deliver(any_store, "van", *batches[::-1])
    readers = (telemetry.read_snapshots, telemetry.latest_snapshot, telemetry.read_cells)
    fresh, extras = read(any_store, telemetry.read_telemetry), [read(any_store, f) for f in readers]
    np.testing.assert_array_equal(fresh.voltage_v, columns["voltage_v"])
    np.testing.assert_array_equal(fresh.time_ms, T0 + 100 * np.arange(10_000))
    assert np.isnan(fresh.bms_soc).all()
    assert not fresh.gap_before.any()
    assert [each.snapshot.next_sample for each in extras[0]] == list(range(0, 10_000, 600))
    assert extras[1:] == [extras[0][-1], [telemetry.StoredCells(T0 + 999_000, cells)]]

    compact_all(any_store)
    assert (rows(any_store, schema.batches), rows(any_store, schema.chunks)) == (0, 2)
    assert_same(read(any_store, telemetry.read_telemetry), fresh)
    assert [read(any_store, function) for function in readers] == extras
    assert_same(read(any_store, telemetry.read_telemetry, T0 + 100, T0 + 700_000), fresh[1:7001])


def test_a_repeat_changes_nothing_after_merging_and_many_restarts(any_store):
    runs = [
        make_batches(100 * run + np.arange(100), stream=run, first_sample=100 * run, soc=0.5)
        for run in range(5)
    ]
    for batches in runs:
        deliver(any_store, "van", *batches)
    compact_all(any_store)
    acks = deliver(any_store, "van", *(batches[0] for batches in runs))
    assert [(ack.stream, ack.held) for _, ack in acks] == [(run, [(0, 1)]) for run in range(5)]
    pack = read(any_store, get_pack)
    assert (pack.samples, pack.duplicates, rows(any_store, schema.batches)) == (500, 5, 0)


def test_an_acknowledgement_never_covers_a_batch_that_is_missing(store):
    batches = make_batches(np.arange(300), soc=0.5)
    ((_, ack),) = deliver(store, "van", *(batches[seq] for seq in (5, 0, 3, 1)))
    assert ack.held == [(0, 1), (3, 3), (5, 5)]
    ((_, ack),) = deliver(store, "van", batches[2])
    assert ack.held == [(0, 3)]


def test_writers_and_mergers_at_once_store_each_sample_once(any_store):
    batches = make_batches(np.arange(3000) / 10, start_ms=T0, batch_samples=10, **drive(3000))

    def write(order):
        for first in range(0, len(batches), 30):
            deliver(any_store, "van", *batches[::order][first : first + 30])
            compact_all(any_store)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, [1, -1, 1]))
    assert read(any_store, get_pack).samples == 3000
    assert read(any_store, telemetry.read_telemetry).sample.tolist() == list(range(3000))
    assert read(any_store, telemetry.read_reduced, T0, T0 + HOUR, 10).samples.sum() == 3000


def test_batches_are_merged_when_they_fill_a_chunk_or_have_waited(store):
    fill_pack(store, "few", np.arange(119), batch_samples=1)
    full = fill_pack(store, "full", np.arange(120), batch_samples=1)
    old = fill_pack(store, "old", np.arange(5), received_ms=T0)
    with store.read() as connection:
        assert segments_to_compact(connection) == [full.stretch_id, old.stretch_id]


@pytest.mark.parametrize("points", [3, 40, 300, 5000])
def test_a_reduced_range_keeps_its_peaks_and_its_mean(any_store, points):
    columns = drive(40_000)
    columns["current_a"][[777, 31_234]] = [-900, 950]
    batches = make_batches(np.arange(40_000), start_ms=T0, batch_samples=500, **columns)
    # Chunks that interleave, and some fresh batches between them.
    for part in range(3):
        compact_all(any_store)
        deliver(any_store, "van", *batches[part::3])
    reduced = read(any_store, telemetry.read_reduced, T0, T0 + 40_000_000, points)
    assert len(reduced.time_ms) == pytest.approx(points, abs=1)
    assert reduced.samples.sum() == 40_000
    peak = reduced.maximum["current_a"].argmax()
    assert (reduced.minimum["current_a"].min(), reduced.maximum["current_a"][peak]) == (-900, 950)
    assert abs(reduced.time_ms[peak] - T0 - 31_234_000) <= reduced.width_ms
    mean_a = np.average(reduced.mean["current_a"], weights=reduced.samples)
    assert mean_a == pytest.approx(columns["current_a"].mean())
    assert np.isnan(reduced.mean["bms_soc"]).all()
    assert not np.isnan(reduced.mean["voltage_v"]).any()


@pytest.mark.parametrize("points", [50, 5000, 100_000])
def test_a_gap_stays_a_gap_and_slow_sampling_is_none(store, points):
    time_s = np.append(np.arange(0, 4000, 10), np.arange(6000, 10_000, 10))
    fill_pack(store, "van", time_s, start_ms=T0, current_a=1)
    compact_all(store)
    reduced = read(store, telemetry.read_reduced, T0, T0 + 10_000_000, points)
    (gap,) = np.flatnonzero(reduced.samples == 0)
    assert T0 + 4_000_000 < reduced.time_ms[gap] < T0 + 6_000_000
    assert np.flatnonzero(np.isnan(reduced.mean["current_a"])).tolist() == [gap]


def test_a_range_without_samples_reads_as_empty(any_store):
    fill_pack(any_store, "van", np.arange(10), start_ms=T0)
    assert len(read(any_store, telemetry.read_telemetry, 0, 1000).signals) == 0
    assert len(read(any_store, telemetry.read_reduced, 0, 1000, 10).time_ms) == 0


def test_a_download_comes_in_pieces_that_join_up(any_store):
    time_s = np.append(np.arange(9000), 400 * 86_400 + np.arange(100))
    fill_pack(any_store, "van", time_s, start_ms=T0, **drive(9100))
    compact_all(any_store)
    pieces = list(telemetry.stream_telemetry(any_store, "van", T0 + 5000))
    assert len(pieces) == 4
    assert np.concatenate([piece.sample for piece in pieces]).tolist() == list(range(5, 9100))


def test_the_newest_telemetry_reaches_back_over_a_reboot(store):
    fill_pack(store, "van", np.arange(100), start_ms=T0, current_a=1)
    fill_pack(store, "van", np.arange(31), start_ms=T0 + DAY, boot_id=2, first_sample=0, soc=0.1)
    newest = read(store, telemetry.read_newest, 50)
    assert np.flatnonzero(newest.gap_before).tolist() == [21]
    assert newest.signals.step_s[20:23].tolist() == [1, 86_400 - 99, 1]


def test_settings_changes_are_marked_at_their_first_sample(any_store):
    before = make_batches(np.arange(200), start_ms=T0, soc=0.5)
    after = make_batches(
        np.arange(200, 400), start_ms=T0 + 200_000, first_seq=4, first_sample=200, in_force=TUNED
    )
    rebooted = make_batches(np.arange(50), start_ms=T0 + HOUR, first_seq=8, boot_id=2)
    deliver(any_store, "van", *(before + after + rebooted)[::-1])
    changes = read(any_store, telemetry.settings_changes)
    assert [(each.time_ms - T0, each.version, each.settings.r_k) for each in changes] == [
        (0, 0, 0.01),
        (200_000, 3, 10),
        (HOUR, 0, 0.01),
    ]
    assert read(any_store, telemetry.settings_changes, T0 + 1, T0 + HOUR - 1) == [changes[1]]


def test_a_batch_without_samples_brings_its_snapshot_and_its_gaps(any_store):
    (batch,) = make_batches([5.0])
    lost = Gap(stream=9, first_seq=2, last_seq=7, samples=300, cause="spool full")
    empty = replace(batch, samples=Samples.from_rows([]))
    deliver(any_store, "van", empty, replace(empty, seq=1, extras=Extras(gaps=(lost,))))
    compact_all(any_store)
    assert read(any_store, telemetry.latest_snapshot).snapshot == batch.extras.snapshots[0]
    (gap,) = read(any_store, telemetry.list_gaps)
    assert (gap.stream, gap.last_seq, gap.samples, gap.cause) == (9, 7, 300, "spool full")


def test_retention_counts_from_the_packs_newest_sample(any_store):
    fill_pack(any_store, "van", np.arange(100), start_ms=T0 - 9 * DAY, boot_id=7, soc=0.9)
    time_s = np.arange(0, 4 * 86_400 + 1, 60)
    fill_pack(any_store, "van", time_s, start_ms=T0, soc=0.5, batch_samples=60)
    fill_pack(any_store, "silent", np.arange(100), start_ms=T0 - 99 * DAY, soc=0.5)
    compact_all(any_store)
    chunks_before = rows(any_store, schema.chunks)
    with any_store.write() as connection:
        for pack_id in ("van", "silent"):
            drop_old(connection, pack_id, DAY)
        assert len(telemetry.read_telemetry(connection, "silent")) == 100
    assert read(any_store, telemetry.time_range) == (T0 + 3 * DAY, T0 + 4 * DAY)
    assert len(read(any_store, telemetry.read_telemetry)) == 1441
    assert rows(any_store, schema.chunks) < chunks_before / 2
    assert read(any_store, telemetry.read_reduced, T0, T0 + 4 * DAY, 5000).samples.sum() == 1441


def test_one_sample_with_a_wild_time_does_not_make_retention_erase_the_rest(store):
    fill_pack(store, "van", np.arange(1000), soc=0.5)
    fill_pack(store, "van", [1000, 1e9], start_ms=now_ms(), soc=0.5)
    with store.write() as connection:
        drop_old(connection, "van", DAY)
    assert len(read(store, telemetry.read_telemetry)) == 1002


def test_a_plot_over_many_boots_has_each_of_them_and_the_gaps_between(any_store):
    for boot in range(12):
        compact_all(any_store)
        start_ms = T0 + boot * DAY
        fill_pack(any_store, "van", np.arange(600), start_ms=start_ms, boot_id=boot, current_a=boot)
    reduced = read(any_store, telemetry.read_reduced, T0 + HOUR, T0 + 12 * DAY, 100)
    assert np.nan_to_num(reduced.mean["current_a"]).tolist()[::2] == list(range(1, 12))
    assert reduced.samples.tolist() == [600, 0] * 10 + [600]
