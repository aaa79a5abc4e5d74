"""Who changed what."""

from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel, Field

from cloud.api.access import guarded_router
from cloud.api.errors import documented
from cloud.api.paging import Page, Paging
from cloud.api.parameters import Database
from cloud.store.events import count_events, list_events
from cloud.store.packs import get_pack

router = guarded_router("History")


class Event(BaseModel):
    id: int
    unix_s: float
    pack_id: str | None = Field(description="Null for the service as a whole")
    author: str
    action: str = Field(examples=["command.created", "model.registered", "token.revoked"])
    detail: dict[str, Any]


@router.get("/history", responses=documented(404))
def list_history(
    store: Database, paging: Paging, pack_id: Annotated[str | None, Query()] = None
) -> Page[Event]:
    """Every change to settings, modes, thresholds, models and tokens, newest first."""
    with store.read() as connection:
        if pack_id is not None:
            get_pack(connection, pack_id)
        events = [
            Event(
                id=event.id,
                unix_s=event.time_ms / 1000,
                pack_id=event.pack_id,
                author=event.actor,
                action=event.action,
                detail=event.detail,
            )
            for event in list_events(connection, pack_id, paging.limit, paging.offset)
        ]
        return paging.page(events, count_events(connection, pack_id))
