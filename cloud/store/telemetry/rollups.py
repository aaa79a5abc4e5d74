"""Roll-ups: each column's count, sum, minimum and maximum in buckets of device time.

Buckets are a table of whole numbers with one column a bucket. They merge exactly and in any order,
so late samples simply join theirs. They are stored in pages of neighbouring buckets.
"""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from bms_core.signals import Floats
from cloud.store.database import upsert
from cloud.store.schema import rollups
from cloud.store.telemetry import codec
from cloud.store.telemetry.stretches import Span

WIDTHS_MS = (20_000, 160_000, 1_280_000, 10_240_000)
PAGE_BUCKETS = 256

_N = len(codec.VALUE_NAMES)
# The rows that merge by minimum, those that merge by maximum, and those that add up.
FIRST, MINIMUM = 0, slice(1, 1 + _N)
LAST, MAXIMUM = 1 + _N, slice(2 + _N, 2 + 2 * _N)
SAMPLES, COUNT, SUM = 2 + 2 * _N, slice(3 + 2 * _N, 3 + 3 * _N), slice(3 + 3 * _N, 3 + 4 * _N)
ROWS = SUM.stop


def summarise(table: Floats, keys: Floats) -> Floats:
    """Samples in order, to one bucket for each run of equal keys."""
    if not len(keys):
        return np.empty((ROWS, 0))
    starts = _starts(keys)
    timed, values = table[: codec.VALUES.stop], table[codec.VALUES]
    known = ~np.isnan(values)
    return np.vstack(
        [
            np.fmin.reduceat(timed, starts, axis=1),
            np.fmax.reduceat(timed, starts, axis=1),
            np.diff(starts, append=len(keys)),
            np.add.reduceat(known, starts, axis=1, dtype=float),
            np.add.reduceat(np.where(known, values, 0), starts, axis=1),
        ]
    )


def merge(buckets: Floats, keys: Floats) -> Floats:
    """Buckets in any order, to one for each key, in order."""
    if not len(keys):
        return buckets
    order = np.argsort(keys, kind="stable")
    buckets, starts = buckets[:, order], _starts(keys[order])
    return np.vstack(
        [
            np.fmin.reduceat(buckets[:LAST], starts, axis=1),
            np.fmax.reduceat(buckets[LAST:SAMPLES], starts, axis=1),
            np.add.reduceat(buckets[SAMPLES:], starts, axis=1),
        ]
    )


def add_to_rollups(connection: Connection, stretch_id: int, table: Floats) -> None:
    """Only one transaction at a time may do this for a stretch."""
    buckets = summarise(table, table[codec.TIME] // WIDTHS_MS[0])
    rows = []
    for width_ms in WIDTHS_MS:
        pages = buckets[FIRST] // (width_ms * PAGE_BUCKETS)
        touched = np.unique(pages).astype(int).tolist()
        query = select(rollups.c.page, rollups.c.buckets).where(
            rollups.c.stretch_id == stretch_id,
            rollups.c.width_ms == width_ms,
            rollups.c.page.in_(touched),
        )
        stored = {page: codec.unpack_table(blob) for page, blob in connection.execute(query)}
        for page in touched:
            both = np.hstack([stored.get(page, buckets[:, :0]), buckets[:, pages == page]])
            blob = codec.pack_table(merge(both, both[FIRST] // width_ms))
            key = {"stretch_id": stretch_id, "width_ms": width_ms, "page": page}
            rows.append({**key, "buckets": blob})
    if rows:
        statement = upsert(connection, rollups)
        replacing = statement.on_conflict_do_update(
            index_elements=["stretch_id", "width_ms", "page"],
            set_={"buckets": statement.excluded.buckets},
        )
        connection.execute(replacing, rows)


def read_rollups(connection: Connection, span: Span, width_ms: int) -> Floats:
    """The buckets that reach into a span."""
    page_ms = width_ms * PAGE_BUCKETS
    query = select(rollups.c.buckets).where(
        rollups.c.stretch_id == span.stretch.id,
        rollups.c.width_ms == width_ms,
        rollups.c.page.between(span.first_ms // page_ms, span.last_ms // page_ms),
    )
    pages = map(codec.unpack_table, connection.scalars(query).all())
    buckets = np.hstack([np.empty((ROWS, 0)), *pages])
    return buckets[:, (buckets[LAST] >= span.first_ms) & (buckets[FIRST] <= span.last_ms)]


def _starts(keys: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
