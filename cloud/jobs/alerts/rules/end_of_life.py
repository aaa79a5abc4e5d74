"""A pack that has lost too much of its capacity."""

from sqlalchemy import Connection, case, select

from cloud.analysis.health.schemas import HealthPoint
from cloud.jobs.alerts.pack_state import PackState
from cloud.jobs.alerts.rule import Answer, Delay, Finding, Rule, Severity, Verdict
from cloud.store.health import pack_health

# Three points over the level that raises the alert, so that it does not follow the scatter.
_RECOVERED_SOH = 0.78


def _health(connection: Connection, _now_ms: int) -> dict[str, str]:
    """Empty for a pack that is clearly well, so that few are parsed."""
    row = pack_health.c
    query = select(row.pack_id, case((row.soh > _RECOVERED_SOH, ""), else_=row.latest_json))
    return {
        each[0]: each[1] for each in connection.execute(query.where(row.soh.is_not(None))).all()
    }


def _check(state: PackState) -> Answer:
    if not (text := state.stored(_health)):
        return Verdict.UNKNOWN if text is None else Verdict.CLEAR
    point = HealthPoint.model_validate_json(text)
    if point.near_end_of_life:
        message = f"The pack is near its end of life, with {point.soh:.0%} of its capacity left"
        return Finding(message, point.soh)
    return Verdict.CLEAR if point.soh > _RECOVERED_SOH else Verdict.UNKNOWN


END_OF_LIFE = Rule(
    "end_of_life",
    "Near end of life",
    Severity.WARNING,
    _check,
    delay=Delay.NEVER,
    lower_is_worse=True,
)
