"""The fleet: searched, sorted and counted, in a fixed number of queries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from cloud.api.schemas import seconds
from cloud.api.schemas.packs import FleetCounts, PackSummary
from cloud.jobs.alerts.records import ACTIVE, WEIGHT, attention
from cloud.jobs.alerts.schemas import Severity
from cloud.jobs.condition.now import activity, is_charging, power_w
from cloud.jobs.health.records import latest_health
from cloud.jobs.tuning.runs import open_suggestions
from cloud.jobs.tuning.schemas import Suggestion
from cloud.store import now_ms
from cloud.store.alerts import alerts
from cloud.store.descriptions import Description, natural_key, read_descriptions
from cloud.store.health import pack_health
from cloud.store.lists import is_among
from cloud.store.packs import PACKS, Pack, select_packs
from cloud.store.schema import packs
from cloud.store.tuning import tuning_runs

Sort = Literal[
    "attention",
    "id",
    "name",
    "online",
    "soc",
    "soh",
    "power_w",
    "temperature_c",
    "r_k",
    "last_seen_unix_s",
]
Order = Literal["asc", "desc"]
Group = Literal["online", "offline", "charging", "alerting", "critical", "suggested"]

_WORST_IS_HIGHEST = ("attention", "temperature_c")
# One pass over the active alerts, however many resolved ones each pack has.
_SCORES = (
    select(alerts.c.pack_id, func.sum(WEIGHT).label("score"))
    .where(ACTIVE)
    .group_by(alerts.c.pack_id)
    .subquery()
)
_UNDESCRIBED = Description()


class _Row(NamedTuple):
    name_key: Any  # decides between packs with the same key
    key: Any
    pack_id: str


def find_packs(
    connection: Connection,
    described: Mapping[str, Description],
    search: str,
    tag: str | None,
    only: Group | None,
    sort: Sort,
    order: Order | None,
) -> list[str]:
    """The ids of the packs that match, in order. `described` is of the whole fleet.

    Texts are compared here, because SQLite knows neither natural order nor the case of "Ä".
    """
    query = select(packs.c.id, _sort_key(sort), _online())
    if sort == "attention":
        query = query.outerjoin(_SCORES, _SCORES.c.pack_id == packs.c.id)
    if only is not None:
        query = query.where(_groups()[only])
    folded, rows = search.casefold(), []
    for pack_id, value, online in connection.execute(query).all():
        description = described.get(pack_id, _UNDESCRIBED)
        found = not folded or folded in pack_id.casefold() or description.matches(folded)
        if found and (tag is None or tag in description.tags):
            shown = pack_id if sort == "id" else description.name or pack_id
            name_key = natural_key(shown), pack_id
            key = (value, not online) if sort == "attention" else value
            rows.append(_Row(name_key, name_key if sort in ("id", "name") else key, pack_id))
    rows.sort(key=attrgetter("name_key"))
    known = [row for row in rows if row.key is not None]
    descending = sort in _WORST_IS_HIGHEST if order is None else order == "desc"
    known.sort(key=attrgetter("key"), reverse=descending)
    # Unknown is neither best nor worst, so it comes last either way.
    return [row.pack_id for row in known] + [row.pack_id for row in rows if row.key is None]


def read_packs(connection: Connection, pack_ids: Sequence[str]) -> list[Pack]:
    """In the order of their ids."""
    found = {
        pack.id: pack
        for pack in select_packs(connection, PACKS.where(is_among(packs.c.id, pack_ids)))
    }
    return [found[pack_id] for pack_id in pack_ids]


def count_tags(described: Mapping[str, Description]) -> dict[str, int]:
    counts = Counter(tag for description in described.values() for tag in description.tags)
    return {tag: counts[tag] for tag in sorted(counts, key=natural_key)}


def count_fleet(connection: Connection) -> FleetCounts:
    columns = [func.count().filter(member).label(name) for name, member in _groups().items()]
    query = select(func.count().label("packs"), *columns).select_from(packs)
    return FleetCounts(**connection.execute(query).one()._asdict())


def summarise(connection: Connection, found: Sequence[Pack]) -> list[PackSummary]:
    pack_ids = [pack.id for pack in found]
    described = read_descriptions(connection, pack_ids)
    attentions = attention(connection, pack_ids)
    suggestions = open_suggestions(connection, pack_ids)
    latest = latest_health(connection, pack_ids)
    health = {pack_id: point for pack_id, point in latest.items() if point.is_usable}
    return [
        PackSummary(
            id=pack.id,
            **asdict(described.get(pack.id, _UNDESCRIBED)),
            online=pack.online,
            soc=pack.soc,
            soc_sigma=pack.soc_sigma,
            bms_soc=pack.bms_soc,
            r_k=pack.r_k,
            voltage_v=pack.voltage_v,
            current_a=pack.current_a,
            power_w=power_w(pack),
            activity=activity(pack),
            temperature_c=pack.temperature_c,
            soh=health[pack.id].soh if pack.id in health else None,
            soh_sigma=health[pack.id].soh_sigma if pack.id in health else None,
            soh_status=latest[pack.id].status if pack.id in latest else None,
            capacity_ah=health[pack.id].capacity_ah if pack.id in health else None,
            attention=attentions[pack.id],
            suggestion_run_id=suggestions.get(pack.id),
            last_seen_unix_s=seconds(pack.last_seen_ms),
            newest_unix_s=seconds(pack.newest_ms),
        )
        for pack in found
    ]


def _online() -> ColumnElement[bool]:
    return packs.c.online_until_ms > now_ms()


def _groups() -> dict[Group, ColumnElement[bool]]:
    alerting = select(alerts.c.pack_id).where(ACTIVE)
    suggested = select(tuning_runs.c.pack_id).where(tuning_runs.c.suggestion == Suggestion.OPEN)
    online = _online()
    return {
        "online": online,
        "offline": ~online,
        "charging": is_charging(),
        "alerting": packs.c.id.in_(alerting),
        "critical": packs.c.id.in_(alerting.where(alerts.c.severity == Severity.CRITICAL)),
        "suggested": packs.c.id.in_(suggested),
    }


def _sort_key(sort: Sort) -> ColumnElement[Any]:
    match sort:
        case "attention":
            return func.coalesce(_SCORES.c.score, 0)
        case "id" | "name":
            return packs.c.id.label("sorted_id")
        case "online":
            return _online()
        case "soh":
            return select(pack_health.c.soh).where(pack_health.c.pack_id == packs.c.id).label("soh")
        case "power_w":
            return packs.c.voltage_v * packs.c.current_a
        case "last_seen_unix_s":
            return packs.c.last_seen_ms
        case _:
            return packs.c[sort]
