"""Samples that the store lacks, as the estimator's own numbering and clock show.

A gateway cannot report what it lost at a kill, so the service finds that out itself. A hole within
a clock segment is a row, which shrinks as backlog fills it. One between two segments follows from
their first and last sample numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
    delete,
    func,
    insert,
    select,
    update,
)

from bms_core.wire.batch import Batch
from cloud.store.schema import RowId, chunks, metadata, stretches
from cloud.store.telemetry import codec
from cloud.store.telemetry.clock_segments import pack_segments
from cloud.store.telemetry.timeline import ClockObservation, ClockSegment

# `next_sample` is the first one after the hole. The times are the device's, of the samples around
# it. A batch or chunk that was damaged in the store has its own times and bytes, and no numbers.
holes = Table(
    "holes",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("stretch_id", BigInteger, ForeignKey("stretches.id"), nullable=False),
    Column("first_sample", BigInteger),
    Column("next_sample", BigInteger),
    Column("first_ms", BigInteger, nullable=False),
    Column("last_ms", BigInteger, nullable=False),
    Column("payload", LargeBinary),
    Index(None, "stretch_id", "next_sample"),
)


class HoleCause(StrEnum):
    NOT_RECEIVED = "not_received"
    RESTART = "restart"
    DAMAGED = "damaged"


@dataclass(frozen=True)
class Hole:
    """At a restart, `numbers` are those that the new boot lacks at its start. Nothing shows how
    many the boot before took after its last stored one.
    """

    cause: HoleCause
    start_ms: int  # on the pack's timeline
    end_ms: int
    boot_id: int
    numbers: range | None


class Holes(NamedTuple):
    newest: list[Hole]
    total: int
    samples: int  # in all of them, as far as they can be counted


class _Range(NamedTuple):
    first_sample: int
    next_sample: int
    first_ms: int
    last_ms: int


class HoleFinder:
    """Follows the batches of one transaction. Live data in order costs no statement."""

    def __init__(self) -> None:
        self._found: list[dict[str, int]] = []
        self._late: dict[tuple[str, int], list[_Range]] = {}

    def add(
        self,
        segment: ClockSegment,
        first_ms: int,
        last_ms: int,
        batch: Batch,
        seen: ClockObservation,
    ) -> None:
        """The times are the segment's ends before this batch came, or the batch's if it is new."""
        first, after = batch.first_sample, batch.first_sample + len(batch.samples)
        if segment.next_sample is None or first < segment.next_sample:
            late = _Range(first, after, seen.first_ms, seen.last_ms)
            self._late.setdefault((segment.pack_id, segment.boot_id), []).append(late)
        if segment.next_sample is not None and first > segment.next_sample:
            self._note(segment, _Range(segment.next_sample, first, last_ms, seen.first_ms))
        if segment.first_sample is not None and after < segment.first_sample:
            self._note(segment, _Range(after, segment.first_sample, seen.last_ms, first_ms))
        # A segment of an earlier release has no numbers until a batch lies at that end.
        if segment.first_sample is not None:
            segment.first_sample = min(segment.first_sample, first)
        elif seen.first_ms <= first_ms:
            segment.first_sample = first
        if segment.next_sample is not None or seen.last_ms >= last_ms:
            segment.next_sample = max(segment.next_sample or 0, after)

    def _note(self, segment: ClockSegment, hole: _Range) -> None:
        self._found.append({"stretch_id": segment.id, **hole._asdict()})

    def flush(self, connection: Connection) -> None:
        if self._found:
            connection.execute(insert(holes), self._found)
        for (pack_id, boot_id), ranges in self._late.items():
            for filled in _joined(ranges):
                _fill(connection, pack_id, boot_id, filled)


def _joined(ranges: Sequence[_Range]) -> list[_Range]:
    joined: list[_Range] = []
    for each in sorted(each for each in ranges if each.first_sample < each.next_sample):
        if joined and joined[-1].next_sample == each.first_sample:
            joined[-1] = joined[-1]._replace(next_sample=each.next_sample, last_ms=each.last_ms)
        else:
            joined.append(each)
    return joined


def _fill(connection: Connection, pack_id: str, boot_id: int, filled: _Range) -> None:
    boot = (stretches.c.pack_id == pack_id, stretches.c.boot_id == boot_id)
    met = delete(holes).where(
        holes.c.stretch_id.in_(select(stretches.c.id).where(*boot)),
        holes.c.next_sample > filled.first_sample,
        holes.c.first_sample < filled.next_sample,
    )
    rest = []
    columns = [holes.c[name] for name in _Range._fields]
    for stretch_id, *values in connection.execute(met.returning(holes.c.stretch_id, *columns)):
        hole = _Range(*values)
        before = hole._replace(next_sample=filled.first_sample, last_ms=filled.first_ms)
        after = hole._replace(first_sample=filled.next_sample, first_ms=filled.last_ms)
        parts = [part for part in (before, after) if part.first_sample < part.next_sample]
        rest += [{"stretch_id": stretch_id, **part._asdict()} for part in parts]
    if rest:
        connection.execute(insert(holes), rest)


def record_damaged(
    connection: Connection, stretch_id: int, batches: Sequence[tuple[int, int, bytes]]
) -> None:
    """Each is a stored batch's first and last device time, and what is left of it."""
    names = ("first_ms", "last_ms", "payload")
    rows = [dict(zip(names, each, strict=True), stretch_id=stretch_id) for each in batches]
    if rows:
        connection.execute(insert(holes), rows)


def record_damaged_chunk(chunk_id: int, samples: bytes, connection: Connection) -> None:
    """Move its bytes to a hole, unless another reader was quicker. Its cell readings stay."""
    emptying = (
        update(chunks)
        .where(chunks.c.id == chunk_id, chunks.c.samples == samples)
        .values(samples=codec.pack_table(codec.table_of([])))
        .returning(chunks.c.stretch_id, chunks.c.first_ms, chunks.c.last_ms)
    )
    for stretch_id, first_ms, last_ms in connection.execute(emptying).all():
        record_damaged(connection, stretch_id, [(first_ms, last_ms, samples)])


def list_holes(connection: Connection, pack_id: str, limit: int) -> Holes:
    segments = pack_segments(connection, pack_id)
    by_id = {segment.id: segment for segment in segments}
    found = list(_between(segments))
    ours = select(holes).join(stretches).where(stretches.c.pack_id == pack_id)
    sums = func.count(), func.sum(holes.c.next_sample - holes.c.first_sample)
    count, samples = connection.execute(ours.with_only_columns(*sums)).one()
    total = count + len(found)
    samples = int(samples or 0) + sum(len(hole.numbers or ()) for hole in found)
    since_anchor_ms = (holes.c.last_ms - stretches.c.anchor_ms) * (1 + stretches.c.drift)
    newest_first = (stretches.c.anchor_unix_ms + since_anchor_ms).desc(), holes.c.id
    for row in connection.execute(ours.order_by(*newest_first).limit(limit)):
        segment, damaged = by_id[row.stretch_id], row.payload is not None
        found.append(
            Hole(
                HoleCause.DAMAGED if damaged else HoleCause.NOT_RECEIVED,
                segment.unix_ms(row.first_ms),
                segment.unix_ms(row.last_ms),
                segment.boot_id,
                None if damaged else range(row.first_sample, row.next_sample),
            )
        )
    return Holes(sorted(found, key=lambda hole: -hole.end_ms)[:limit], total, samples)


def _between(segments: Sequence[ClockSegment]) -> Iterator[Hole]:
    """Nothing is missing before the oldest, which is where the pack's record begins."""
    furthest: dict[int, ClockSegment] = {}  # of each boot
    for index, segment in enumerate(segments):
        earlier, first = furthest.get(segment.boot_id), segment.first_sample
        # A device that keeps its boot id shows a restart by counting from the start again.
        if earlier is None or (first is not None and first <= (earlier.first_sample or 0)):
            furthest[segment.boot_id] = segment
            if index:
                times_ms = min(segments[index - 1].end_ms, segment.start_ms), segment.start_ms
                numbers = None if first is None else range(first)
                yield Hole(HoleCause.RESTART, *times_ms, segment.boot_id, numbers)
            continue
        if first is not None and earlier.next_sample is not None and first > earlier.next_sample:
            times_ms, numbers = (
                (earlier.end_ms, segment.start_ms),
                range(earlier.next_sample, first),
            )
            yield Hole(HoleCause.NOT_RECEIVED, *times_ms, segment.boot_id, numbers)
        if (segment.next_sample or 0) >= (earlier.next_sample or 0):
            furthest[segment.boot_id] = segment
