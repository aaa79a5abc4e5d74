"""Adding batches to the store. The caller has locked their packs and left out repeats."""

from collections.abc import Iterable
from dataclasses import asdict
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, insert

from bms_core.wire.batch import Batch
from cloud.store import schema
from cloud.store.bulk import insert_rows, update_rows
from cloud.store.packs import Pack
from cloud.store.telemetry.annotations import Annotation, record_annotations
from cloud.store.telemetry.clock_segments import load_segments, pack_segments
from cloud.store.telemetry.holes import HoleFinder
from cloud.store.telemetry.timeline import ClockObservation, ClockSegment, place, sight, takers

_BATCH_COLUMNS = ("stretch_id", "first_ms", "last_ms", "received_ms", "payload")
_CHANGING = (
    *("stream", "last_seq", "first_ms", "last_ms"),
    *("anchor_ms", "anchor_unix_ms", "drift", "trusted", "settings_version"),
    *("first_sample", "next_sample"),
)
_changing = attrgetter(*_CHANGING)


class Placed(NamedTuple):
    is_newest: bool
    is_new_boot: bool
    began_segment: bool


class TelemetryWriter:
    def __init__(self, connection: Connection, packs: Iterable[Pack]) -> None:
        self._connection = connection
        newest_ids = [pack.stretch_id for pack in packs if pack.stretch_id is not None]
        newest = load_segments(connection, schema.stretches.c.id.in_(newest_ids))
        self._newest = {stretch.pack_id: stretch for stretch in newest}
        # Live data only extends a pack's newest stretch. The others are loaded when needed.
        self._all: dict[str, list[ClockSegment]] = {}
        self._as_loaded: dict[ClockSegment, tuple[object, ...]] = {}
        self._extended: set[ClockSegment] = set()
        self._batches: list[tuple[object, ...]] = []
        self._annotations: list[Annotation] = []
        self._holes = HoleFinder()

    def add(self, pack: Pack, batch: Batch, payload: bytes, received_ms: int) -> Placed | None:
        """Also keeps the pack's `newest_ms` and `stretch_id` up to date."""
        if (seen := sight(batch, received_ms, pack.status_summary, pack.status_ms)) is None:
            return None
        former, began = self._newest.get(pack.id), False
        if former and _only_extends(former, seen):
            stretch = newest = former
            ends_ms = stretch.first_ms, stretch.last_ms
            stretch.extend(seen)
        else:
            before = {each.id: (each.first_ms, each.last_ms) for each in self._segments(pack.id)}
            stretch = self._place(pack.id, seen)
            began = stretch.id not in before
            ends_ms = before.get(stretch.id, (seen.first_ms, seen.last_ms))
            newest = self._newest[pack.id] = max(self._all[pack.id], key=lambda s: s.end_ms)
        self._holes.add(stretch, *ends_ms, batch, seen)
        self._extended.add(stretch)
        pack.stretch_id, pack.newest_ms = newest.id, newest.end_ms

        is_last = seen.last_ms == stretch.last_ms
        if not is_last or batch.settings_version != stretch.settings_version:
            mark = Annotation(
                stretch.id, batch.settings_version, seen.first_ms, batch.model_hash, None
            )
            self._annotations.append(mark)
        if is_last:
            stretch.settings_version = batch.settings_version
        first_ms, last_ms = seen.first_ms, seen.last_ms
        for snapshot in batch.extras.snapshots:
            self._annotations.append(Annotation.of_snapshot(stretch.id, snapshot, batch, seen))
            first_ms, last_ms = min(first_ms, snapshot.time_ms), max(last_ms, snapshot.time_ms)
        self._batches.append((stretch.id, first_ms, last_ms, received_ms, payload))
        return Placed(is_last and stretch is newest, stretch is not former, began)

    def begins_segment(self, pack: Pack, batch: Batch, received_ms: int) -> bool:
        """Whether adding this batch would start a stretch, as after a boot or a jump of a clock."""
        if (seen := sight(batch, received_ms, pack.status_summary, pack.status_ms)) is None:
            return False
        if (newest := self._newest.get(pack.id)) and newest.is_continued_by(seen):
            return False
        return not takers(self._segments(pack.id), seen)

    def flush(self) -> None:
        moved = {stretch for stretch, row in self._as_loaded.items() if _changing(stretch) != row}
        update_rows(self._connection, schema.stretches, _CHANGING, self._extended | moved)
        insert_rows(self._connection, schema.batches, _BATCH_COLUMNS, self._batches)
        record_annotations(self._connection, self._annotations)
        self._holes.flush(self._connection)

    def _segments(self, pack_id: str) -> list[ClockSegment]:
        if pack_id not in self._all:
            newest = self._newest.get(pack_id)
            loaded = pack_segments(self._connection, pack_id)
            self._all[pack_id] = [newest if newest and s.id == newest.id else s for s in loaded]
            self._as_loaded |= {stretch: _changing(stretch) for stretch in self._all[pack_id]}
        return self._all[pack_id]

    def _place(self, pack_id: str, seen: ClockObservation) -> ClockSegment:
        stretch = place(pack_id, self._segments(pack_id), seen)
        if not stretch.id:
            row = {name: value for name, value in asdict(stretch).items() if name != "id"}
            statement = insert(schema.stretches).returning(schema.stretches.c.id)
            stretch.id = self._connection.execute(statement, row).scalar_one()
        return stretch


def _only_extends(newest: ClockSegment, seen: ClockObservation) -> bool:
    """Whether a batch continues the newest stretch, and brings no evidence that would move it."""
    moves = (seen.trusted and not newest.trusted) or newest.lag_ms(seen)
    return newest.is_continued_by(seen) and not moves
