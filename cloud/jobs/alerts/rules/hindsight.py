"""What the hindsight SOC shows of the current sensor and of the reported SOC.

The figures are those of the `hindsights` table: the least that the latest run is sure of.
"""

from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, select

from cloud.jobs.alerts.pack_state import PackState
from cloud.jobs.alerts.rule import (
    CLEARS_BELOW,
    Answer,
    Delay,
    Finding,
    Rule,
    Severity,
    Threshold,
    Verdict,
    level_rule,
)
from cloud.store.tuning import hindsights

# No reading could clear these alerts, so they lapse after this much telemetry without a run.
_LAPSE_DATA_S = 7 * 86400


def _hindsights(connection: Connection, _now_ms: int) -> dict[str, Row[*tuple[Any, ...]]]:
    figures = [column for column in hindsights.c if not column.name.endswith("_json")]
    return {row.pack_id: row for row in connection.execute(select(*figures)).all()}


def _figure(column: str, state: PackState) -> float | None:
    if (row := state.stored(_hindsights)) is None:
        return None
    value: float | None = getattr(row, column)
    return 0.0 if state.pack.data_s - row.data_s > _LAPSE_DATA_S else value


def _offset(state: PackState) -> Answer:
    if (offset_c_rate := _figure("offset_c", state)) is None:
        return Verdict.UNKNOWN
    limit = state.limits["offset_c"]
    if offset_c_rate > (CLEARS_BELOW * limit if SENSOR_OFFSET.kind in state.active else limit):
        message = f"The current sensor is off by {offset_c_rate:.3f}C or more; "
        message += f"the limit is {limit:g}C"
        if capacity_ah := state.pack.model_capacity_ah:
            message += f" ({offset_c_rate * capacity_ah:.3g} A against {limit * capacity_ah:.3g} A)"
        return Finding(message, offset_c_rate, limit)
    # A window that is merely less sure of an offset does not show that it has gone.
    unsure = (_figure("likely_offset_c", state) or 0) > CLEARS_BELOW * limit
    return Verdict.UNKNOWN if unsure else Verdict.CLEAR


SENSOR_OFFSET = Rule(
    "sensor_offset",
    "Sensor offset",
    Severity.WARNING,
    _offset,
    (Threshold("offset_c", "Sensor offset", "C-rate", 0.01, (0, 10), (0.0005, 0.2), True),),
    Delay.NEVER,
)
SOC_DIVERGENCE = level_rule(
    "soc_parting",
    "SOC off hindsight",
    Severity.WARNING,
    Threshold("soc_parting_points", "SOC off hindsight", "points", 3, (0, 100), (0.5, 50), True),
    partial(_figure, "soc_parting_points"),
    "The SOC is {value:.1f} points or more from the hindsight SOC; the limit is {limit:g}",
    delay=Delay.NEVER,
)
BMS_SOC_DIVERGENCE = level_rule(
    "bms_soc_parting",
    "BMS's SOC off hindsight",
    Severity.INFO,
    Threshold(
        "bms_soc_parting_points", "BMS's SOC off hindsight", "points", 10, (0, 100), (1, 50), True
    ),
    partial(_figure, "bms_soc_parting_points"),
    "The BMS's own SOC is {value:.1f} points or more from the hindsight SOC; "
    "the limit is {limit:g}",
    delay=Delay.NEVER,
)
