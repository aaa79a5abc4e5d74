"""Merging fresh batches into chunks."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, delete, func, insert, select

from bms_core.signals import Floats
from bms_core.wire.batch import Batch, Extras, declared_samples, decode_each
from cloud.store.database import Store, now_ms
from cloud.store.packs import lock_packs
from cloud.store.schema import batches, chunks, stretches
from cloud.store.telemetry import codec
from cloud.store.telemetry.holes import record_damaged
from cloud.store.telemetry.rollups import add_to_rollups

CHUNK_BATCHES = 120  # ten minutes of the usual batches
_CHUNK_BYTES = 200_000
_CHUNK_SAMPLES = 24_000  # Steady samples take next to no bytes, until they are unpacked.
_CHUNK_SPAN_MS = 6 * 3_600_000
_MAX_WAIT_MS = 3_600_000

# Built once, because building a statement costs more than running it.
_OURS = batches.c.stretch_id == bindparam("stretch_id")
_OWNER = select(stretches.c.pack_id).where(stretches.c.id == bindparam("stretch_id"))
_OLDEST = (
    select(batches.c.id, batches.c.first_ms, batches.c.last_ms, batches.c.payload)
    .where(_OURS)
    .order_by(batches.c.last_ms)
    .limit(CHUNK_BATCHES)
)
_SOURCES = select(batches.c.id, batches.c.last_ms).where(
    _OURS, batches.c.last_ms <= bindparam("last_ms")
)
_DELETE = delete(batches).where(batches.c.id.in_(bindparam("ids", expanding=True)))


class NewChunk(NamedTuple):
    pack_id: str
    stretch_id: int
    sources: dict[int, int]  # the id and last_ms of each batch in it
    columns: dict[str, object]
    table: Floats
    damaged: list[tuple[int, int, bytes]]  # the times and bytes of batches that cannot be read


def segments_to_compact(
    connection: Connection, *, among: Collection[int] | None = None, everything: bool = False
) -> list[int]:
    """Those with a chunk's worth of fresh batches, or with one that has waited an hour."""
    query = select(batches.c.stretch_id).group_by(batches.c.stretch_id)
    if among is not None:
        query = query.where(batches.c.stretch_id.in_(among))
    if not everything:
        waited = func.min(batches.c.received_ms) < now_ms() - _MAX_WAIT_MS
        query = query.having((func.count() >= CHUNK_BATCHES) | waited)
    return list(connection.scalars(query.order_by(func.count().desc())))


def make_chunk(connection: Connection, stretch_id: int) -> NewChunk | None:
    """Merge a stretch's oldest fresh batches. This is the costly part, and needs no lock."""
    ours = {"stretch_id": stretch_id}
    if not (rows := connection.execute(_OLDEST, ours).all()):
        return None
    ids, firsts_ms, lasts_ms, payloads = zip(*rows, strict=True)
    within_size = np.cumsum([0, *map(len, payloads[:-1])]) <= _CHUNK_BYTES
    within_size &= np.cumsum([*map(declared_samples, payloads)]) <= _CHUNK_SAMPLES
    within_span = np.array(lasts_ms) - firsts_ms[0] <= _CHUNK_SPAN_MS
    count = max(int((within_size & within_span).sum()), 1)
    read = decode_each(payloads[:count])
    decoded = [batch for batch in read if isinstance(batch, Batch)]
    damaged = [tuple(rows[n][1:]) for n, batch in enumerate(read) if not isinstance(batch, Batch)]
    table = codec.in_order(codec.table_of(decoded))
    place = {"first_ms": min(firsts_ms[:count]), "last_ms": lasts_ms[count - 1], **ours}
    columns = chunk_row(table, [batch.extras for batch in decoded]) | place
    sources = dict(zip(ids[:count], lasts_ms[:count], strict=True))
    pack_id = connection.execute(_OWNER, ours).scalar_one()
    return NewChunk(pack_id, stretch_id, sources, columns, table, damaged)


def store_chunks(connection: Connection, new_chunks: Sequence[NewChunk]) -> None:
    """Put chunks in the place of their batches, unless another process was quicker."""
    lock_packs(connection, {chunk.pack_id for chunk in new_chunks})
    for chunk in new_chunks:
        reach = {"stretch_id": chunk.stretch_id, "last_ms": max(chunk.sources.values())}
        # SQLite gives a deleted row's id to a later one, so the times are compared too.
        still = set(map(tuple, connection.execute(_SOURCES, reach).all()))
        if still.issuperset(chunk.sources.items()):
            connection.execute(_DELETE, {"ids": list(chunk.sources)})
            connection.execute(insert(chunks), chunk.columns)
            add_to_rollups(connection, chunk.stretch_id, chunk.table)
            record_damaged(connection, chunk.stretch_id, chunk.damaged)


def chunk_row(table: Floats, extras: Sequence[Extras]) -> dict[str, object]:
    return {
        "samples": codec.pack_table(table),
        "snapshots": codec.pack_lines(s.model_dump_json() for e in extras for s in e.snapshots),
        "cells": codec.pack_lines(e.cells.model_dump_json() for e in extras if e.cells),
    }


def compact_all(store: Store) -> None:
    """Leave no fresh batch, in a small store."""
    while True:
        with store.read() as connection:
            waiting = segments_to_compact(connection, everything=True)
            made = [chunk for each in waiting if (chunk := make_chunk(connection, each))]
        if not made:
            return
        with store.write() as connection:
            store_chunks(connection, made)
