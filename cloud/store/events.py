"""The history of who changed what."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, insert, select

from cloud.store.database import now_ms
from cloud.store.schema import events


@dataclass(frozen=True)
class Event:
    id: int
    time_ms: int
    pack_id: str | None
    actor: str
    action: str
    detail: dict[str, Any]


def record_event(
    connection: Connection,
    pack_id: str | None,
    actor: str,
    action: str,
    detail: Mapping[str, object] | None = None,
) -> None:
    """`action` is a short code such as "command.created"; `detail` is anything JSON can hold."""
    row = {"time_ms": now_ms(), "pack_id": pack_id, "actor": actor, "action": action}
    connection.execute(insert(events), {**row, "detail_json": json.dumps(dict(detail or {}))})


def list_events(
    connection: Connection, pack_id: str | None = None, limit: int = 100, offset: int = 0
) -> list[Event]:
    """Newest first, for one pack or for the whole service."""
    query = select(events).order_by(events.c.id.desc()).limit(limit).offset(offset)
    if pack_id is not None:
        query = query.where(events.c.pack_id == pack_id)
    return [
        Event(row.id, row.time_ms, row.pack_id, row.actor, row.action, json.loads(row.detail_json))
        for row in connection.execute(query)
    ]


def count_events(connection: Connection, pack_id: str | None = None) -> int:
    query = select(func.count()).select_from(events)
    if pack_id is not None:
        query = query.where(events.c.pack_id == pack_id)
    return connection.execute(query).scalar_one()
