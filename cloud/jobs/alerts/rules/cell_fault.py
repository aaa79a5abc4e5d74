"""A cell that the per-cell analysis has found faulty."""

from sqlalchemy import Connection, select

from cloud.jobs.alerts.pack_state import PackState
from cloud.jobs.alerts.rule import Answer, Delay, Finding, Rule, Severity, Verdict
from cloud.store.cells import pack_cells


def _faults(connection: Connection, _now_ms: int) -> dict[str, str]:
    """Empty for a pack whose cells were assessed and found sound."""
    rows = connection.execute(select(pack_cells.c.pack_id, pack_cells.c.fault)).all()
    return {pack_id: fault or "" for pack_id, fault in rows}


def _check(state: PackState) -> Answer:
    if (message := state.stored(_faults)) is None:
        return Verdict.UNKNOWN
    return Finding(message) if message else Verdict.CLEAR


CELL_FAULT = Rule("cell_fault", "Faulty cell", Severity.WARNING, _check, delay=Delay.NEVER)
