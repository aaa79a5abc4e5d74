"""Reading samples, snapshots and cell readings whole."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Column, Connection, func, select

from bms_core.signals import Floats, Signals
from bms_core.wire.batch import Batch, Cells, Snapshot, decode_each
from cloud.store.database import Store, write_afterwards
from cloud.store.schema import batches, chunks
from cloud.store.telemetry import codec
from cloud.store.telemetry.clock_segments import Span, find_spans, pack_segments
from cloud.store.telemetry.holes import record_damaged_chunk

Integers = NDArray[np.int64]

_PIECE_MS = 3_600_000
# A snapshot bears the time of the sample before it, which may lie before its stretch.
_SNAPSHOT_LEAD_MS = 3_600_000
_CELLS_LAG_MS = 60_000


@dataclass(frozen=True, eq=False)
class Telemetry:
    """Samples in the order in which they were taken, a column each, with NaN for unknown."""

    time_ms: Integers  # on the pack's timeline
    boot_id: Integers
    device_ms: Integers
    sample: Integers  # counts a boot's samples; `Snapshot.next_sample` refers to it
    settings_version: Integers
    model_hash: Integers  # the eight hex digits as a number: int(model.hash, 16)
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    soc_sigma: Floats
    bms_soc: Floats

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def gap_before(self) -> NDArray[np.bool_]:
        """True for each sample that follows missing samples or a reboot."""
        gap = np.zeros(len(self), dtype=bool)
        gap[1:] = ~self._same_boot() | (np.diff(self.sample) != 1)
        return gap

    @property
    def signals(self) -> Signals:
        """Time starts at the first sample's device time, and has the very steps that the filter
        took. Only across a reboot does a step come from the timeline.
        """
        steps_ms = np.where(self._same_boot(), np.diff(self.device_ms), np.diff(self.time_ms))
        time_ms = np.concatenate([self.device_ms[:1], np.maximum(steps_ms, 0)]).cumsum()
        return Signals(time_ms / 1000, self.current_a, self.voltage_v, self.temperature_c)

    def _same_boot(self) -> NDArray[np.bool_]:
        same: NDArray[np.bool_] = (np.diff(self.boot_id) == 0) & (np.diff(self.device_ms) >= 0)
        return same


@dataclass(frozen=True)
class StoredSnapshot:
    time_ms: int  # on the pack's timeline
    boot_id: int
    snapshot: Snapshot


@dataclass(frozen=True)
class StoredCells:
    time_ms: int  # on the pack's timeline
    cells: Cells


def time_range(connection: Connection, pack_id: str) -> tuple[int, int] | None:
    """The times of the oldest and the newest sample."""
    found = pack_segments(connection, pack_id)
    return (found[0].start_ms, max(stretch.end_ms for stretch in found)) if found else None


def read_telemetry(
    connection: Connection, pack_id: str, start_ms: int | None = None, end_ms: int | None = None
) -> Telemetry:
    """A day at 10 Hz takes 83 MB; `stream_telemetry` has no such cost."""
    return _read(connection, find_spans(connection, pack_id, start_ms, end_ms))


def read_newest(connection: Connection, pack_id: str, duration_s: float) -> Telemetry:
    """The newest `duration_s` of device time, reaching back over times when the device was off."""
    spans: list[Span] = []
    left_ms = round(duration_s * 1000)
    for stretch in reversed(pack_segments(connection, pack_id)):
        if left_ms <= 0:
            break
        first_ms = max(stretch.first_ms, stretch.last_ms - left_ms)
        spans.insert(0, Span(stretch, first_ms, stretch.last_ms))
        left_ms -= stretch.last_ms - first_ms
    return _read(connection, spans)


def stream_telemetry(
    store: Store, pack_id: str, start_ms: int | None = None, end_ms: int | None = None
) -> Iterator[Telemetry]:
    """Up to an hour at a time, with no transaction held open while the caller is busy."""
    with store.read() as connection:
        spans = find_spans(connection, pack_id, start_ms, end_ms)
    for span in spans:
        while span.first_ms <= span.last_ms:
            with store.read() as connection:
                if (next_ms := _next_stored_ms(connection, span)) is None:
                    break
                last_ms = min(next_ms + _PIECE_MS, span.last_ms)
                piece = _read(connection, [Span(span.stretch, next_ms, last_ms)])
            if len(piece):
                yield piece
            span = span._replace(first_ms=last_ms + 1)


def read_snapshots(
    connection: Connection, pack_id: str, start_ms: int | None = None, end_ms: int | None = None
) -> list[StoredSnapshot]:
    """Oldest first. A snapshot's time is that of the sample before it."""
    found = []
    for span in find_spans(connection, pack_id, start_ms, end_ms):
        if span.first_ms == span.stretch.first_ms:
            span = span._replace(first_ms=span.first_ms - _SNAPSHOT_LEAD_MS)
        found += _snapshots(connection, span)
    return found


def latest_snapshot(connection: Connection, pack_id: str) -> StoredSnapshot | None:
    """The newest snapshot from the last hour of the newest boot."""
    for stretch in pack_segments(connection, pack_id)[-1:]:
        for reach_ms in (_SNAPSHOT_LEAD_MS // 30, _SNAPSHOT_LEAD_MS):
            span = Span(stretch, stretch.last_ms - reach_ms, stretch.last_ms)
            if found := _snapshots(connection, span):
                return found[-1]
    return None


def read_cells(
    connection: Connection, pack_id: str, start_ms: int | None = None, end_ms: int | None = None
) -> list[StoredCells]:
    """Oldest first."""
    return [
        StoredCells(span.stretch.unix_ms(cells.time_ms), cells)
        for span in find_spans(connection, pack_id, start_ms, end_ms)
        for cells in cells_in(connection, span)
    ]


def cells_in(connection: Connection, span: Span) -> list[Cells]:
    """Oldest first."""
    # A reading may be older than the batch that brought it, and so lie before that batch's chunk.
    later = span._replace(last_ms=span.last_ms + _CELLS_LAG_MS)
    readings = list(map(Cells.model_validate_json, _lines(connection, later, chunks.c.cells)))
    readings += [b.extras.cells for b in fresh_batches(connection, later) if b.extras.cells]
    inside = (cells for cells in readings if span.first_ms <= cells.time_ms <= span.last_ms)
    return sorted(inside, key=lambda cells: cells.time_ms)


def fresh_batches(connection: Connection, span: Span, *, extras: bool = True) -> list[Batch]:
    query = select(batches.c.payload).where(span.overlaps(batches)).order_by(batches.c.last_ms)
    decoded = decode_each(connection.scalars(query).all(), extras=extras)
    # Compaction records a damaged one as a hole.
    return [batch for batch in decoded if isinstance(batch, Batch)]


def read_table(connection: Connection, span: Span, *, fresh_only: bool = False) -> Floats:
    """The span's samples in order, as a table of `codec`."""
    # Fresh batches first: if they are merged meanwhile, as a write transaction on PostgreSQL can
    # see happen, they are read twice rather than missed.
    table = codec.table_of(fresh_batches(connection, span, extras=False))
    if not fresh_only:
        query = select(chunks.c.id, chunks.c.samples).where(span.overlaps(chunks))
        rows = connection.execute(query.order_by(chunks.c.last_ms)).all()
        table = np.hstack([*(unpack_chunk(connection, *row) for row in rows), table])
    table = codec.in_order(table)
    first, end = np.searchsorted(table[codec.TIME], [span.first_ms, span.last_ms + 1])
    table = table[:, first:end]
    repeated = (np.diff(table[codec.SAMPLE]) == 0) & (np.diff(table[codec.TIME]) == 0)
    return table[:, np.append(True, ~repeated)] if repeated.any() else table


def unpack_chunk(connection: Connection, chunk_id: int, samples: bytes) -> Floats:
    """A damaged chunk has no samples, and becomes a hole once the transaction has ended."""
    try:
        return codec.unpack_table(samples)
    except codec.DamagedError:
        write_afterwards(connection, partial(record_damaged_chunk, chunk_id, samples))
        return codec.table_of([])


def _read(connection: Connection, spans: Sequence[Span]) -> Telemetry:
    whole_numbers = [np.empty((6, 0), np.int64)]
    values = [np.empty((len(codec.VALUE_NAMES), 0))]
    for span in spans:
        table = read_table(connection, span)
        numbers = np.empty((6, table.shape[1]), np.int64)
        numbers[0] = span.stretch.all_unix_ms(table[codec.TIME])
        numbers[1] = span.stretch.boot_id
        numbers[2] = table[codec.TIME]
        numbers[3:] = table[codec.SAMPLE :]
        whole_numbers.append(numbers)
        values.append(table[codec.VALUES] / codec.SCALES[codec.VALUES])
    telemetry = Telemetry(*np.hstack(whole_numbers), *np.hstack(values))
    # Stretches overlap only if two gateways send under one name.
    if (np.diff(telemetry.time_ms) < 0).any():
        return telemetry[np.argsort(telemetry.time_ms, kind="stable")]
    return telemetry


def _snapshots(connection: Connection, span: Span) -> list[StoredSnapshot]:
    found = [each for batch in fresh_batches(connection, span) for each in batch.extras.snapshots]
    found += map(Snapshot.model_validate_json, _lines(connection, span, chunks.c.snapshots))
    by_place = {(each.next_sample, each.in_force.version): each for each in found}
    return [
        StoredSnapshot(span.stretch.unix_ms(snapshot.time_ms), span.stretch.boot_id, snapshot)
        for _, snapshot in sorted(by_place.items())
        if span.first_ms <= snapshot.time_ms <= span.last_ms
    ]


def _lines(connection: Connection, span: Span, column: Column[bytes]) -> list[bytes]:
    lines = []
    for blob in connection.scalars(select(column).where(span.overlaps(chunks))).all():
        with suppress(codec.DamagedError):
            lines += codec.unpack_lines(blob)
    return lines


def _next_stored_ms(connection: Connection, span: Span) -> int | None:
    starts = [
        connection.scalar(select(func.min(table.c.first_ms)).where(span.overlaps(table)))
        for table in (batches, chunks)
    ]
    known = [max(start_ms, span.first_ms) for start_ms in starts if start_ms is not None]
    return min(known, default=None)
