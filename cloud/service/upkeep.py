"""The worker's duties to the store: merging batches into chunks, and retention."""

import random
from functools import partial

from sqlalchemy import select

from cloud.service.duty import Context, Duty
from cloud.service.loop import DATABASE_TROUBLE, Complaints
from cloud.store.schema import packs
from cloud.store.telemetry.upkeep import compact, drop_old, stretches_to_compact

_DAY_MS = 86_400_000
_RETENTION_EVERY_S = 3600


def duties(context: Context) -> list[Duty]:
    merging = partial(_compact, context, Complaints())
    found = [Duty("Compaction", merging, context.config.worker.compact_every_s, exclusive=False)]
    if (days := context.config.retention_days) is not None:
        dropping = partial(_drop_old, context, round(days * _DAY_MS))
        found.append(Duty("Retention", dropping, _RETENTION_EVERY_S))
    return found


def _compact(context: Context, complaints: Complaints) -> None:
    with context.store.read() as connection:
        stretch_ids = stretches_to_compact(connection)
    random.shuffle(stretch_ids)  # so that several workers share the work rather than repeat it
    for stretch_id in stretch_ids:
        try:
            while not context.stopping.is_set() and compact(context.store, stretch_id):
                pass
        except DATABASE_TROUBLE:
            raise
        except Exception as error:
            complaints.warn(f"The batches of stretch {stretch_id} could not be merged", error)


def _drop_old(context: Context, keep_ms: int) -> None:
    with context.store.read() as connection:
        pack_ids = connection.scalars(select(packs.c.id)).all()
    for pack_id in pack_ids:
        if context.stopping.is_set():
            return
        with context.store.write() as connection:
            drop_old(connection, pack_id, keep_ms)
