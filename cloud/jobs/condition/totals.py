"""A pack's hourly totals. Each chunk of telemetry is added once, whenever it arrives."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, case, false, func, select, update

from bms_core.models import Model
from bms_core.signals import Floats, Signals
from cloud.analysis.condition.hourly import COLUMNS, Hours, covered_step_s, hours_of, merged
from cloud.jobs.periodic import Context, PeriodicTask
from cloud.store.database import upsert
from cloud.store.models import registered_model
from cloud.store.packs import lock_packs
from cloud.store.schema import batches, chunks, stretches
from cloud.store.telemetry import codec
from cloud.store.telemetry.clock_segments import Span, load_segments
from cloud.store.telemetry.reader import read_table, unpack_chunk
from cloud.store.telemetry.timeline import ClockSegment
from cloud.store.totals import SUMS, hourly_totals

_log = logging.getLogger(__name__)

_POLL_S = 10.0
_CHUNKS_A_COMMIT = 32
# A reader adds this many chunks itself, rather than wait for the worker.
_MOST_WAITING = 64
_WAITING = chunks.c.totalled == false()
# SQLite gives a deleted row's id to a later one, so more than the id is compared.
_IDENTITY = ("id", "stretch_id", "last_ms")
_MARK = (
    update(chunks)
    .where(*(chunks.c[name] == bindparam(f"same_{name}") for name in _IDENTITY), _WAITING)
    .values(totalled=True)
)


def periodic_tasks(context: Context) -> list[PeriodicTask]:
    return [PeriodicTask("Totalling energy", partial(add_waiting_chunks, context), _POLL_S)]


def add_waiting_chunks(context: Context) -> None:
    while not context.stopping.is_set():
        with context.store.read() as connection:
            query = select(chunks.c.id, chunks.c.stretch_id, chunks.c.last_ms, chunks.c.samples)
            rows = connection.execute(query.where(_WAITING).limit(_CHUNKS_A_COMMIT)).all()
            segments = _segments(connection, [row.stretch_id for row in rows])
            pack_ids = {segment.pack_id for segment in segments.values()}
            models = {pack_id: registered_model(connection, pack_id) for pack_id in pack_ids}
            found = [
                _of_chunk(connection, row, each := segments[row.stretch_id], models[each.pack_id])
                for row in rows
            ]
        if not rows:
            return
        with context.store.write() as connection:
            lock_packs(connection, pack_ids)
            added = defaultdict(list)
            for row, hours in zip(rows, found, strict=True):
                same = {f"same_{name}": getattr(row, name) for name in _IDENTITY}
                if connection.execute(_MARK, same).rowcount:
                    added[segments[row.stretch_id].pack_id].append(hours.table)
            _add(connection, {pack_id: merged(*tables) for pack_id, tables in added.items()})


def read_hours(connection: Connection, pack_id: str, first_hour: int = 0) -> tuple[Hours, bool]:
    """Up to the newest sample, and whether that is all: after an upgrade the worker lags behind."""
    stored = select(*(hourly_totals.c[name] for name in COLUMNS)).where(
        hourly_totals.c.pack_id == pack_id, hourly_totals.c.hour >= first_hour
    )
    rows = [tuple(row) for row in connection.execute(stored)]
    tables = [np.array(rows, dtype=float).reshape(-1, len(COLUMNS)).T]
    ours = select(stretches.c.id).where(stretches.c.pack_id == pack_id)
    query = select(chunks.c.id, chunks.c.stretch_id, chunks.c.samples).limit(_MOST_WAITING + 1)
    waiting = connection.execute(query.where(_WAITING, chunks.c.stretch_id.in_(ours))).all()
    with_batches = select(batches.c.stretch_id).where(batches.c.stretch_id.in_(ours)).distinct()
    fresh = connection.scalars(with_batches).all()
    segments = _segments(connection, [*fresh, *(row.stretch_id for row in waiting)])
    model = registered_model(connection, pack_id)
    tables += [_of_chunk(connection, row, segments[row.stretch_id], model).table for row in waiting]
    for segment in (segments[each] for each in fresh):
        span = Span(segment, segment.first_ms, segment.last_ms)
        tables.append(
            _of_table(read_table(connection, span, fresh_only=True), segment, model).table
        )
    table = np.hstack(tables)
    return merged(table[:, table[0] >= first_hour]), len(waiting) <= _MOST_WAITING


def _segments(connection: Connection, ids: Sequence[int]) -> dict[int, ClockSegment]:
    return {each.id: each for each in load_segments(connection, stretches.c.id.in_(set(ids)))}


def _of_chunk(
    connection: Connection, row: Row[*tuple[Any, ...]], segment: ClockSegment, model: Model | None
) -> Hours:
    try:
        table = unpack_chunk(connection, row.id, row.samples)
    except ValueError as error:
        # Damage can pass for a newer format, and must not hold up other chunks, or retention.
        _log.warning("A chunk of %s is left out of its totals: %s", segment.pack_id, error)
        return merged()
    return _of_table(table, segment, model)


def _of_table(table: Floats, segment: ClockSegment, model: Model | None) -> Hours:
    if table.shape[1] < 2:
        return merged()
    values = dict(
        zip(codec.VALUE_NAMES, table[codec.VALUES] / codec.SCALES[codec.VALUES], strict=True)
    )
    time_s = segment.all_unix_ms(table[codec.TIME]) / 1000
    signals = Signals(time_s, values["current_a"], values["voltage_v"], values["temperature_c"])
    # The sample before may be in another chunk, or still on its way, so the usual step stands in.
    follows = np.diff(table[codec.SAMPLE], prepend=np.nan) == 1
    usual_s = np.median(signals.step_s[follows]) if follows.any() else 0.0
    return hours_of(signals, np.where(follows, covered_step_s(signals), usual_s), model)


def _add(connection: Connection, by_pack: dict[str, Hours]) -> None:
    statement = upsert(connection, hourly_totals)
    old, new = hourly_totals.c, statement.excluded
    changes = {name: old[name] + new[name] for name in SUMS} | {
        "lowest_v": case(
            (new.lowest_v < old.lowest_v, new.lowest_v),
            else_=func.coalesce(old.lowest_v, new.lowest_v),
        )
    }
    rows = [
        {name: None if np.isnan(value) else value for name, value in zip(COLUMNS, row, strict=True)}
        | {"pack_id": pack_id, "hour": int(row[0])}
        for pack_id, hours in by_pack.items()
        for row in hours.table.T.tolist()
    ]
    if rows:
        adding = statement.on_conflict_do_update(index_elements=["pack_id", "hour"], set_=changes)
        connection.execute(adding, rows)
