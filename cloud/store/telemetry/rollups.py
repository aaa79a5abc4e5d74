"""Roll-ups: each column's count, sum, minimum and maximum in buckets of device time.

Buckets are a table of whole numbers with one column a bucket. They merge exactly and in any order,
so late samples simply join theirs. They are stored in pages of neighbouring buckets.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, literal_column, select

from bms_core.signals import Floats
from cloud.store.database import upsert
from cloud.store.schema import rollups
from cloud.store.telemetry import codec
from cloud.store.telemetry.clock_segments import Span, in_groups

WIDTHS_MS = (20_000, 160_000, 1_280_000, 10_240_000)
PAGE_BUCKETS = 256

_N = len(codec.VALUE_NAMES)
# The rows that merge by minimum, those that merge by maximum, and those that add up.
FIRST, MINIMUM = 0, slice(1, 1 + _N)
LAST, MAXIMUM = 1 + _N, slice(2 + _N, 2 + 2 * _N)
SAMPLES, COUNT, SUM = 2 + 2 * _N, slice(3 + 2 * _N, 3 + 3 * _N), slice(3 + 3 * _N, 3 + 4 * _N)
ROWS = SUM.stop

_PAGES = select(rollups.c.width_ms, rollups.c.page, rollups.c.buckets).where(
    rollups.c.stretch_id == bindparam("stretch_id"),
    rollups.c.width_ms.in_(WIDTHS_MS),
    rollups.c.page.in_(bindparam("pages", expanding=True)),
)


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
    additions: dict[tuple[int, int], Floats] = {}
    for width_ms in WIDTHS_MS:
        pages = buckets[FIRST] // (width_ms * PAGE_BUCKETS)
        additions |= {(width_ms, int(page)): buckets[:, pages == page] for page in set(pages)}
    if not additions:
        return
    wanted = {"stretch_id": stretch_id, "pages": list({page for _, page in additions})}
    stored = {(width_ms, page): blob for width_ms, page, blob in connection.execute(_PAGES, wanted)}
    rows = []
    for (width_ms, page), both in additions.items():
        if blob := stored.get((width_ms, page)):
            both = np.hstack([_unpack_page(blob), both])
        blob = codec.pack_table(merge(both, both[FIRST] // width_ms))
        rows.append({"stretch_id": stretch_id, "width_ms": width_ms, "page": page, "buckets": blob})
    replacing = upsert(connection, rollups).on_conflict_do_update(
        index_elements=["stretch_id", "width_ms", "page"],
        # As text, since making SQLAlchemy's `excluded` costs as much as the statement's run.
        set_={"buckets": literal_column("excluded.buckets")},
    )
    connection.execute(replacing, rows)


def read_rollups(connection: Connection, spans: Sequence[Span], width_ms: int) -> list[Floats]:
    """The buckets that reach into each span, page by page, with their times on the timeline."""
    page_ms = width_ms * PAGE_BUCKETS

    found = []
    for group in in_groups(spans):
        first_page = min(span.first_ms for span in group.values()) // page_ms
        last_page = max(span.last_ms for span in group.values()) // page_ms
        query = select(rollups.c.stretch_id, rollups.c.buckets).where(
            rollups.c.stretch_id.in_(group),
            rollups.c.width_ms == width_ms,
            rollups.c.page.between(first_page, last_page),
        )
        for stretch_id, blob in connection.execute(query).all():
            span, page = group[stretch_id], _unpack_page(blob)
            inside = (page[LAST] >= span.first_ms) & (page[FIRST] <= span.last_ms)
            found.append(on_timeline(page[:, inside], span))
    return found


def on_timeline(buckets: Floats, span: Span) -> Floats:
    buckets[[FIRST, LAST]] = span.stretch.all_unix_ms(buckets[[FIRST, LAST]])
    return buckets


def _unpack_page(blob: bytes) -> Floats:
    """A damaged page leaves a gap in coarse plots. The samples are still in their chunks."""
    try:
        return codec.unpack_table(blob, ROWS)
    except codec.DamagedError:
        return np.empty((ROWS, 0))


def _starts(keys: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
