"""The worker's tasks: put cell readings in bins, and assess each pack's cells."""

import logging
from functools import partial

from sqlalchemy import select

from cloud.analysis.cells.assessment import WINDOW_S, assess_cells
from cloud.analysis.cells.schemas import CellAssessment
from cloud.jobs.cells.pages import bin_waiting_chunks, read_bins
from cloud.jobs.cells.records import latest_assessment, record_assessment
from cloud.jobs.periodic import Context, PeriodicTask
from cloud.store.cells import pack_cells
from cloud.store.models import registered_model
from cloud.store.packs import PACKS, Pack, lock_packs, select_packs
from cloud.store.polling import DATABASE_TROUBLE
from cloud.store.schema import packs

_log = logging.getLogger(__name__)

_POLL_S = 10.0
# An hour is read again for each turn in which it grew, so more turns would cost more.
_BIN_EVERY_S = 3600.0
_HAS_CELLS = packs.c.cells_ms.is_not(None)


def periodic_tasks(context: Context) -> list[PeriodicTask]:
    return [
        PeriodicTask("Binning cell readings", partial(bin_fleet, context), _BIN_EVERY_S),
        PeriodicTask("Assessing cells", partial(assess_fleet, context), _POLL_S),
    ]


def bin_fleet(context: Context) -> None:
    with context.store.read() as connection:
        pack_ids = connection.scalars(select(packs.c.id).where(_HAS_CELLS)).all()
    for pack_id in pack_ids:
        if context.stopping.is_set():
            return
        bin_waiting_chunks(context.store, pack_id, context.stopping)


def assess_fleet(context: Context) -> None:
    """One pack at a time, which leaves the other job slots to tuning."""
    due = (
        pack_cells.c.pack_id.is_(None)
        | (packs.c.data_s >= pack_cells.c.due_data_s)
        # A BMS that mostly sleeps would take days to send that much.
        | (packs.c.newest_ms >= pack_cells.c.due_ms)
        | (pack_cells.c.model_hash != packs.c.model_hash)
    )
    query = PACKS.select_from(packs.outerjoin(pack_cells))
    with context.store.read() as connection:
        found = select_packs(
            connection, query.where(_HAS_CELLS, packs.c.model_hash.is_not(None), due)
        )
    for pack in found:
        if context.stopping.is_set():
            return
        _assess_pack(context, pack)


def _assess_pack(context: Context, pack: Pack) -> None:
    with context.store.read() as connection:
        before = latest_assessment(connection, pack.id) or CellAssessment()
    try:
        found = _assess(context, pack, before)
    except DATABASE_TROUBLE:
        raise
    except Exception:
        if context.stopping.is_set():
            return
        # It is tried again with its next telemetry, and not at every poll.
        _log.exception("Assessing the cells of %s failed", pack.id)
        reason = "the analysis failed; the service's log has the cause"
        found = CellAssessment(findings=before.findings, reason=reason)
    with context.store.write() as connection:
        if lock_packs(connection, {pack.id}) and not context.stopping.is_set():
            record_assessment(connection, pack, found)


def _assess(context: Context, pack: Pack, before: CellAssessment) -> CellAssessment:
    end_ms = pack.newest_ms or 0
    start_ms = end_ms - round(1000 * WINDOW_S)
    bin_waiting_chunks(context.store, pack.id, context.stopping, start_ms)
    with context.store.read() as connection:
        model = registered_model(connection, pack.id)
        stored = read_bins(connection, pack.id, start_ms, end_ms)
    if model is None or stored.bins is None:
        reason = f"not enough data: no cell voltages have come in {WINDOW_S / 86400:.0f} days"
        return CellAssessment(findings=before.findings, reason=reason)
    job = context.jobs.submit(
        assess_cells,
        stored.bins,
        model.chemistry,
        model.capacity_ah,
        before.findings,
        extremes_only=stored.extremes_only,
    )
    return job.result()
