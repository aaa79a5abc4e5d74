"""Removing a pack that is gone for good, with all that is stored about it."""

import time

from sqlalchemy import Connection, MetaData, delete, select

from cloud.store.database import ConflictError, Store
from cloud.store.events import record_event
from cloud.store.packs import Pack, lock_pack
from cloud.store.schema import chunks, packs, stretches
from cloud.store.tuning import tuning_runs

_CHUNKS_AT_A_TIME = 500


def remove_pack(store: Store, pack_id: str, *, actor: str) -> Pack:
    """Samples go first, in short transactions. If that is cut short, calling again finishes it."""
    # The database's own list, so that no table is missed for not having been imported.
    tables = MetaData()
    with store.read() as connection:
        tables.reflect(connection)
    ours = select(stretches.c.id).where(stretches.c.pack_id == pack_id)
    some = select(chunks.c.id).where(chunks.c.stretch_id.in_(ours)).limit(_CHUNKS_AT_A_TIME)
    while True:
        started = time.monotonic()
        with store.write() as connection:
            pack = _lock_idle_pack(connection, pack_id)
            if not connection.execute(delete(chunks).where(chunks.c.id.in_(some))).rowcount:
                _delete_the_rest(connection, tables, pack_id)
                detail = {"pack_id": pack_id, "samples": pack.samples}
                record_event(connection, None, actor, "pack.removed", detail)
                return pack
        # SQLite has one writer, so ingest gets as long a turn as we took.
        time.sleep(time.monotonic() - started)


def _lock_idle_pack(connection: Connection, pack_id: str) -> Pack:
    pack = lock_pack(connection, pack_id)
    if pack.online:
        raise ConflictError(f"{pack_id} is online and would come back; stop its gateway first")
    running = (tuning_runs.c.pack_id == pack_id, tuning_runs.c.status == "running")
    if connection.execute(select(tuning_runs.c.id).where(*running)).first():
        raise ConflictError(f"{pack_id} is being tuned; try again when that run has ended")
    return pack


def _delete_the_rest(connection: Connection, tables: MetaData, pack_id: str) -> None:
    ours = select(stretches.c.id).where(stretches.c.pack_id == pack_id)
    dependants = [table for table in reversed(tables.sorted_tables) if table.name != packs.name]
    for table in dependants:
        if "stretch_id" in table.c:
            connection.execute(delete(table).where(table.c.stretch_id.in_(ours)))
    for table in dependants:
        if "pack_id" in table.c:
            connection.execute(delete(table).where(table.c.pack_id == pack_id))
    connection.execute(delete(packs).where(packs.c.id == pack_id))
