"""The whole fleet's facts from a few queries on one-row-a-pack tables. No telemetry is read."""

from dataclasses import replace

from sqlalchemy import Connection, select

from bms_core.wire.messages import CommandStatus
from cloud.alerts.rules import Facts
from cloud.health.records import latest_health
from cloud.store.health import pack_health
from cloud.store.packs import Pack
from cloud.store.schema import commands, packs
from cloud.store.tuning import hindsights

_CELLS_FRESH_MS = 600_000
# These two alerts have no reading that could clear them, so they lapse.
_FAILED_COMMAND_MS = 24 * 3_600_000
_HINDSIGHT_DATA_S = 7 * 86400


def fleet_facts(
    connection: Connection, fleet: list[Pack], now_ms: int, watching_since_ms: int
) -> dict[str, Facts]:
    failures = _failed_commands(connection, now_ms)
    columns = ("data_s", "offset_c", "soc_parting_points", "bms_soc_parting_points")
    query = select(hindsights.c.pack_id, *(hindsights.c[name] for name in columns))
    partings = {row.pack_id: row for row in connection.execute(query)}
    measured = select(pack_health.c.pack_id).where(pack_health.c.soh.is_not(None))
    health = latest_health(connection, connection.scalars(measured).all())
    found = {}
    for pack in fleet:
        facts = replace(
            _readings(pack, now_ms, watching_since_ms),
            failed_command=failures.get(pack.id),
            registered_model=pack.model_hash,
            device_model=None if pack.in_force is None else pack.in_force.model_hash,
        )
        if (row := partings.get(pack.id)) is not None:
            lapsed = pack.data_s - row.data_s > _HINDSIGHT_DATA_S
            facts = replace(
                facts,
                offset_c=0.0 if lapsed else row.offset_c,
                soc_parting_points=0.0 if lapsed else row.soc_parting_points,
                bms_soc_parting_points=0.0 if lapsed else row.bms_soc_parting_points,
            )
        if point := health.get(pack.id):
            facts = replace(facts, soh=point.soh, near_end_of_life=point.near_end_of_life)
        found[pack.id] = facts
    return found


def _readings(pack: Pack, now_ms: int, watching_since_ms: int) -> Facts:
    if pack.last_seen_ms is None:
        return Facts()
    if now_ms >= pack.online_until_ms:
        # While the service was down nobody could be heard, and that is no pack's fault.
        return Facts(offline_s=(now_ms - max(pack.last_seen_ms, watching_since_ms)) / 1000)
    facts = Facts()
    if status := pack.status:
        cap_bytes, used_bytes = status.spool_cap_bytes, status.spool_bytes
        facts = Facts(
            bms_silent=status.bms_silent,
            bus_state=status.bus_state,
            spool_share=used_bytes / cap_bytes if cap_bytes and used_bytes is not None else None,
        )
    if facts.bms_silent:
        return facts
    cells_mv: list[int] = []
    temperatures_c = [] if pack.temperature_c is None else [pack.temperature_c]
    if pack.cells and (pack.newest_ms or 0) - (pack.cells_ms or 0) < _CELLS_FRESH_MS:
        cells_mv = [each for each in pack.cells.voltages_mv if each is not None]
        temperatures_c += [each for each in pack.cells.temperatures_c if each is not None]
    return replace(
        facts,
        alarms=pack.alarms,
        cell_max_v=max(cells_mv) / 1000 if cells_mv else None,
        cell_min_v=min(cells_mv) / 1000 if cells_mv else None,
        temperature_max_c=max(temperatures_c, default=None),
        temperature_min_c=min(temperatures_c, default=None),
    )


def _failed_commands(connection: Connection, now_ms: int) -> dict[str, str]:
    """The packs whose newest command has failed."""
    newest = (commands.c.pack_id == packs.c.id) & (commands.c.version == packs.c.highest_version)
    query = (
        select(packs.c.id, commands.c.version, commands.c.status, commands.c.reason)
        .join(commands, newest)
        .where(commands.c.status.in_((CommandStatus.REJECTED, CommandStatus.EXPIRED)))
        .where(commands.c.finished_ms > now_ms - _FAILED_COMMAND_MS)
    )
    return {
        pack_id: f"Command version {version} ended as {status}" + (f": {reason}" if reason else "")
        for pack_id, version, status, reason in connection.execute(query)
    }
