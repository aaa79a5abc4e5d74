"""Which commands to send now. A send is claimed in the database, so only one process makes it."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from bms_core.wire.messages import Command, CommandStatus
from cloud.store.commands import (
    StoredCommand,
    command_from_row,
    create_command,
    find_command,
    finish_command,
)
from cloud.store.counters import add_counts
from cloud.store.database import now_ms
from cloud.store.models import find_model
from cloud.store.packs import Pack, lock_pack, lock_packs
from cloud.store.schema import commands, packs

RESTORE = "restore"
# An offline pack gets its command when it is heard again. This is in case we are wrong about it.
_OFFLINE_REPEAT_S = 600.0
_AT_A_TIME = 200
# Built once, because it runs twenty times a second.
_DUE = (
    select(commands.c.pack_id)
    .where(commands.c.due_ms <= bindparam("now_ms"))
    .order_by(commands.c.due_ms)
    .limit(_AT_A_TIME)
)


class Repeats(NamedTuple):
    first_s: float
    longest_s: float


def packs_with_due_commands(connection: Connection, *, can_send: bool) -> list[str]:
    query = _DUE if can_send else _DUE.where(commands.c.deadline_ms <= bindparam("now_ms"))
    return list(connection.scalars(query, {"now_ms": now_ms()}))


def claim_due(
    connection: Connection, pack_ids: list[str], repeats: Repeats
) -> list[tuple[str, Command]]:
    """Expire those past their deadline, and give the others, to be sent after the commit."""
    locked = lock_packs(connection, pack_ids)
    now = now_ms()
    query = select(commands).where(commands.c.pack_id.in_(pack_ids), commands.c.due_ms <= now)
    claimed = []
    for command in map(command_from_row, connection.execute(query).all()):
        if command.deadline_ms <= now:
            reason = "the pack did not confirm it before the deadline"
            finish_command(connection, command, CommandStatus.EXPIRED, reason)
            continue
        wait_s = min(repeats.first_s * 2 ** min(command.sends, 20), repeats.longest_s)
        if not locked[command.pack_id].online:
            wait_s = _OFFLINE_REPEAT_S
        due_ms = min(now + round(wait_s * 1000), command.deadline_ms)
        sent = {"sends": command.sends + 1, "sent_ms": now, "due_ms": due_ms}
        connection.execute(update(commands).where(commands.c.id == command.id).values(sent))
        claimed.append((command.pack_id, _on_the_wire(connection, command, now)))
    add_counts(connection, {"commands_sent": len(claimed)})
    return claimed


def send_soon(connection: Connection, pack_ids: list[str]) -> None:
    """For packs that have just come back. The caller holds their locks."""
    if pack_ids:
        now = now_ms()
        waiting = (commands.c.pack_id.in_(pack_ids), commands.c.due_ms > now)
        connection.execute(update(commands).where(*waiting).values(due_ms=now))


def packs_on_older_settings(connection: Connection, for_s: float) -> list[str]:
    """Online packs that have run so long on older settings than they once confirmed."""
    now = now_ms()
    query = select(packs.c.id).where(
        packs.c.in_force_version < packs.c.applied_version,
        packs.c.in_force_ms <= now - round(for_s * 1000),
        packs.c.online_until_ms > now,
    )
    return list(connection.scalars(query))


def restore_settings(connection: Connection, pack_id: str) -> StoredCommand | None:
    """Queue the settings that a pack has forgotten, unless that is under way or was refused."""
    pack = lock_pack(connection, pack_id)
    applied = find_command(connection, pack_id, commands.c.version == pack.applied_version)
    if applied is None or pack.in_force is None or pack.in_force.version >= applied.version:
        return None
    if _is_dealt_with(pack, find_command(connection, pack_id) or applied):
        return None
    had_model = (commands.c.status == CommandStatus.APPLIED, commands.c.model_hash.is_not(None))
    with_model = find_command(connection, pack_id, *had_model)
    model = None
    if with_model and with_model.model_hash not in (None, pack.in_force.model_hash):
        model = find_model(connection, str(with_model.model_hash))
    note = f"The pack was found back on settings version {pack.in_force.version}."
    return create_command(
        connection,
        pack_id,
        applied.settings,
        actor="service",
        origin=RESTORE,
        note=note,
        model=model,
    )


def _is_dealt_with(pack: Pack, newest: StoredCommand) -> bool:
    tried = newest.origin == RESTORE and newest.created_ms >= (pack.in_force_ms or 0)
    return not newest.status.final or (tried and newest.status is not CommandStatus.EXPIRED)


def _on_the_wire(connection: Connection, command: StoredCommand, now: int) -> Command:
    model = find_model(connection, command.model_hash) if command.model_hash else None
    return Command(
        id=command.id,
        version=command.version,
        deadline_unix_s=command.deadline_ms / 1000,
        ttl_s=(command.deadline_ms - now) / 1000,
        settings=command.settings.model_dump(),
        restart=command.restart,
        model=None if model is None else model.model_dump(mode="json"),
    )
