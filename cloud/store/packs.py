"""Packs: one row each, with the newest of everything, so that a fleet is one cheap query."""

import json
from collections.abc import Collection
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, Select, func, select

from bms_core.errors import InputError
from bms_core.wire.batch import Cells
from bms_core.wire.messages import InForce, Status
from bms_core.wire.topics import check_pack_id
from cloud.store.database import NotFoundError, now_ms, upsert
from cloud.store.events import record_event
from cloud.store.lists import is_among
from cloud.store.schema import packs

# Settings rarely change, and the whole fleet's are read every few seconds.
_parse_in_force = lru_cache(maxsize=8192)(InForce.model_validate_json)
_METHODS_WITHOUT_R_K = ("coulomb", "low-current")


class StatusSummary(BaseModel):
    """The fields of a status that every batch and alert needs. They parse in a tenth the time."""

    session: int | None = None
    sent_unix_s: float | None = None
    clock_synced: bool | None = None
    bus_state: str | None = None
    bms_silent: bool | None = None
    fault: str | None = None
    spool_bytes: int | None = None
    spool_cap_bytes: int | None = None
    spool_batches: int | None = None


@dataclass
class Pack:
    """A copy of a pack's row. The JSON parts are parsed when first asked for."""

    id: str
    created_ms: int
    model_hash: str | None  # the registered model; `in_force` names the device's
    model_capacity_ah: float | None
    last_seen_ms: int | None
    online_until_ms: int
    status_json: str | None
    status_ms: int | None
    in_force_json: str | None
    in_force_version: int | None
    in_force_ms: int | None  # when we learnt of the settings in force
    r_k: float | None
    highest_version: int  # of all settings that were sent or reported
    applied_version: int  # of the newest command that was applied
    newest_ms: int | None  # the newest sample, on the pack's timeline; its values follow
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None
    soc: float | None
    soc_sigma: float | None
    bms_soc: float | None
    alarms_json: str | None
    cells_json: str | None
    cells_ms: int | None  # on the pack's timeline
    samples: int  # this and the next five are running totals, which retention does not lower
    batches: int
    duplicates: int
    malformed: int
    data_s: float  # time that samples cover, without gaps
    load_s: float  # the part of it in which the pack was in use, short pauses included
    rest_s: float | None  # how long the present pause has lasted; None before the first load
    held_json: str
    stretch_id: int | None

    @property
    def online(self) -> bool:
        return now_ms() < self.online_until_ms

    @cached_property
    def status(self) -> Status | None:
        """The last full status. A last will does not replace it, so ask `online` for that."""
        return None if self.status_json is None else Status.model_validate_json(self.status_json)

    @cached_property
    def status_summary(self) -> StatusSummary | None:
        text = self.status_json
        return None if text is None else StatusSummary.model_validate_json(text)

    @cached_property
    def in_force(self) -> InForce | None:
        text = self.in_force_json
        return None if text is None else _parse_in_force(text)

    @cached_property
    def cells(self) -> Cells | None:
        return None if self.cells_json is None else Cells.model_validate_json(self.cells_json)

    @property
    def hosts_estimator(self) -> bool:
        """Only an estimator on the gateway can be sent a model; a BMS has its own built in."""
        return self.status is not None and self.status.estimator_host == "gateway"

    @property
    def method(self) -> str:
        """A master BMS always runs the EKF; a gateway may host another method."""
        return (self.hosts_estimator and self.status and self.status.method) or "ekf"

    @property
    def has_r_k(self) -> bool:
        return self.method not in _METHODS_WITHOUT_R_K

    @property
    def alarms(self) -> tuple[str, ...]:
        """The BMS's own alarms, from the newest batch or status."""
        return tuple(json.loads(self.alarms_json)) if self.alarms_json else ()


# Add `where`, `order_by` or `limit` to this, and give it to `select_packs`.
PACKS = select(*(packs.c[field.name] for field in fields(Pack)))


def select_packs(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[Pack]:
    return [Pack(*row) for row in connection.execute(query).all()]


def list_packs(connection: Connection, limit: int | None = None, offset: int = 0) -> list[Pack]:
    return select_packs(connection, PACKS.order_by(packs.c.id).limit(limit).offset(offset))


def count_packs(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(packs)).scalar_one()


def find_pack(connection: Connection, pack_id: str) -> Pack | None:
    if not _is_pack_id(pack_id):
        return None
    return next(iter(select_packs(connection, PACKS.where(packs.c.id == pack_id))), None)


def get_pack(connection: Connection, pack_id: str) -> Pack:
    if (pack := find_pack(connection, pack_id)) is None:
        raise _no_pack(pack_id)
    return pack


def lock_pack(connection: Connection, pack_id: str) -> Pack:
    """Read a pack, and keep other writers off it until this transaction ends."""
    if not (_is_pack_id(pack_id) and (found := lock_packs(connection, [pack_id]))):
        raise _no_pack(pack_id)
    return found[pack_id]


def lock_packs(connection: Connection, pack_ids: Collection[str]) -> dict[str, Pack]:
    # Always in the same order, so that two transactions cannot wait for each other.
    query = PACKS.where(is_among(packs.c.id, pack_ids)).order_by(packs.c.id)
    return {
        pack.id: pack for pack in select_packs(connection, query.with_for_update(key_share=True))
    }


def register_pack(connection: Connection, pack_id: str, *, actor: str) -> bool:
    """Create a pack unless it exists, and say whether it is new."""
    try:
        row = {"id": check_pack_id(pack_id), "created_ms": now_ms()}
    except ValueError as error:
        raise InputError(str(error)) from error
    statement = upsert(connection, packs).on_conflict_do_nothing().returning(packs.c.id)
    if created := connection.execute(statement, row).first() is not None:
        record_event(connection, pack_id, actor, "pack.created")
    return created


def _is_pack_id(text: str) -> bool:
    try:
        check_pack_id(text)
    except ValueError:
        return False
    return True


def _no_pack(pack_id: str) -> NotFoundError:
    return NotFoundError(f"there is no pack {pack_id[:80]!r}; use an id from the fleet's list")
