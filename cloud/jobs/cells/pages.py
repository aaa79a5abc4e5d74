"""Bins in the store, an hour to a row, so that a month is read without a month of samples.

An hour is made again whenever a new chunk reaches into it, so late backlog counts too.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from threading import Event

import numpy as np
from sqlalchemy import Connection, false, func, select, update

from bms_core.signals import Signals
from cloud.analysis.cells.bins import BIN_S, CellBins, summarise
from cloud.jobs.cells.readings import nearest_samples, tabulate
from cloud.store import Store
from cloud.store.cells import HOUR_MS, cell_bins
from cloud.store.database import upsert
from cloud.store.packs import lock_packs
from cloud.store.schema import batches, chunks
from cloud.store.telemetry import codec
from cloud.store.telemetry.clock_segments import Span, find_spans, in_groups
from cloud.store.telemetry.reader import cells_in, read_table
from cloud.store.telemetry.timeline import ClockSegment

_log = logging.getLogger(__name__)

_CHUNKS_A_COMMIT = 60
# A reader makes this many hours itself, rather than wait for the worker.
_MOST_WAITING_HOURS = 8
# An hour's first step starts at the sample before it.
_LEAD_MS = round(1000 * BIN_S)
_WAITING = chunks.c.binned == false()
_PACK_COLUMNS = [field.name for field in fields(CellBins)][:-2]


@dataclass(frozen=True)
class Page:
    """A row of `cell_bins`."""

    stretch_id: int
    hour: int
    cells: int
    extremes_only: bool
    bins: bytes


@dataclass(frozen=True, eq=False)
class StoredBins:
    bins: CellBins | None  # on the pack's timeline
    extremes_only: bool
    complete: bool  # False while the worker lags behind, as after an upgrade


def bin_waiting_chunks(
    store: Store, pack_id: str, stopping: Event, start_ms: int | None = None
) -> None:
    with store.read() as connection:
        spans = find_spans(connection, pack_id, start_ms, None)
    place = (chunks.c.id, chunks.c.stretch_id, chunks.c.first_ms, chunks.c.last_ms)
    for group in in_groups(spans):
        query = select(*place).where(_WAITING, chunks.c.stretch_id.in_(group))
        if len(group) == 1:
            query = query.where(chunks.c.last_ms >= next(iter(group.values())).first_ms)
        query = query.order_by(chunks.c.stretch_id, chunks.c.last_ms).limit(_CHUNKS_A_COMMIT)
        while not stopping.is_set():
            with store.read() as connection:
                if not (rows := connection.execute(query).all()):
                    break
                hours = _hours(row[1:] for row in rows)
                pages = [_make(connection, group[each].stretch, hour) for each, hour in hours]
            with store.write() as connection:
                lock_packs(connection, {pack_id})
                # SQLite gives a deleted row's id to a later one, so more than the id is compared.
                marked = set()
                for row in rows:
                    same = (column == value for column, value in zip(place, row, strict=True))
                    mark = update(chunks).where(*same, _WAITING).values(binned=True)
                    if connection.execute(mark).rowcount:
                        marked.update(_hours([row[1:]]))
                _save(connection, [p for p in pages if p and (p.stretch_id, p.hour) in marked])


def read_bins(
    connection: Connection, pack_id: str, start_ms: int, end_ms: int, every_h: int = 1
) -> StoredBins:
    """The bins that reach into a range, up to the newest sample. `every_h` thins the hours out."""
    spans = find_spans(connection, pack_id, start_ms, end_ms)
    pages: dict[tuple[int, int], Page | None] = {}
    waiting: list[tuple[int, int]] = []
    for group in in_groups(spans):
        first_ms = min(span.first_ms for span in group.values())
        last_ms = max(span.last_ms for span in group.values())
        stored = select(cell_bins).where(
            cell_bins.c.stretch_id.in_(group),
            cell_bins.c.hour.between(first_ms // HOUR_MS, last_ms // HOUR_MS),
            cell_bins.c.hour % every_h == 0,
        )
        pages |= {(row[0], row[1]): Page(*row) for row in connection.execute(stored)}
        for table, conditions in ((chunks, [_WAITING]), (batches, [])):
            query = select(table.c.stretch_id, table.c.first_ms, table.c.last_ms).where(
                table.c.stretch_id.in_(group), table.c.last_ms >= first_ms, *conditions
            )
            waiting += _hours(connection.execute(query.where(table.c.first_ms <= last_ms)))
    segments = {span.stretch.id: span.stretch for span in spans}
    waiting = sorted(set(waiting), key=lambda each: segments[each[0]].unix_ms(each[1] * HOUR_MS))
    for stretch_id, hour in waiting[-_MOST_WAITING_HOURS:]:
        pages[stretch_id, hour] = _make(connection, segments[stretch_id], hour)

    found = sorted(
        filter(None, pages.values()),
        key=lambda page: segments[page.stretch_id].unix_ms(page.hour * HOUR_MS),
    )
    complete = len(waiting) <= _MOST_WAITING_HOURS
    if not (with_cells := [page for page in found if page.cells]):
        return StoredBins(None, False, complete)
    extremes_only = with_cells[-1].extremes_only
    found = [page for page in found if page.extremes_only == extremes_only or not page.cells]
    cells = max(page.cells for page in found)
    bins = CellBins.join([_unpack(page, segments[page.stretch_id], cells) for page in found])
    inside = (bins.start_s + BIN_S > start_ms / 1000) & (bins.start_s <= end_ms / 1000)
    return StoredBins(bins[inside] if inside.any() else None, extremes_only, complete)


def most_cells(connection: Connection, spans: Sequence[Span]) -> int:
    """The widest reading that has been binned in these clock segments."""
    widest = select(func.max(cell_bins.c.cells))
    queries = (widest.where(cell_bins.c.stretch_id.in_(group)) for group in in_groups(spans))
    return max((connection.scalar(query) or 0 for query in queries), default=0)


def _hours(places: Iterable[Sequence[int]]) -> set[tuple[int, int]]:
    """The clock segments and hours that chunks or batches reach into."""
    return {
        (stretch_id, hour)
        for stretch_id, first_ms, last_ms in places
        for hour in range(first_ms // HOUR_MS, last_ms // HOUR_MS + 1)
    }


def _make(connection: Connection, segment: ClockSegment, hour: int) -> Page | None:
    span = Span(segment, hour * HOUR_MS, (hour + 1) * HOUR_MS - 1)
    try:
        table = read_table(connection, span._replace(first_ms=span.first_ms - _LEAD_MS))
        readings = tabulate((cells.time_ms, cells) for cells in cells_in(connection, span))
    except ValueError as error:
        # Damage can pass for a newer format, and must not hold up all the other hours.
        _log.warning("An hour of %s is left out of its cells' history: %s", segment.pack_id, error)
        return None
    if not (table[codec.TIME] >= span.first_ms).any():
        return None
    values = dict(
        zip(codec.VALUE_NAMES, table[codec.VALUES] / codec.SCALES[codec.VALUES], strict=True)
    )
    time_s = table[codec.TIME] / 1000
    signals = Signals(time_s, values["current_a"], values["voltage_v"], values["temperature_c"])
    rows, near = nearest_samples(table[codec.TIME], readings.time_ms)
    bins = summarise(
        signals, readings.voltages_v[near], rows[near], extremes_only=readings.extremes_only
    )
    bins = bins[bins.start_s >= span.first_ms / 1000]
    return Page(segment.id, hour, bins.cells, readings.extremes_only, _pack(bins, hour))


def _pack(bins: CellBins, hour: int) -> bytes:
    """The pack's columns in 32 bits, then the cells' in 16, which hold three digits."""
    bins = replace(bins, start_s=bins.start_s - hour * HOUR_MS / 1000)
    of_pack = np.array([getattr(bins, name) for name in _PACK_COLUMNS], "<f4")
    of_cells = np.array([bins.deviation_v, 1000 * bins.extra_ohm])
    most = np.finfo(np.float16).max
    return of_pack.tobytes() + np.clip(of_cells, -most, most).astype("<f2").tobytes()


def _unpack(page: Page, segment: ClockSegment, cells: int) -> CellBins:
    count = len(page.bins) // (4 * (len(_PACK_COLUMNS) + page.cells))
    of_pack = np.frombuffer(page.bins, "<f4", len(_PACK_COLUMNS) * count)
    of_cells = np.full((2, count, cells), np.nan)
    stored = np.frombuffer(page.bins[of_pack.nbytes :], "<f2")
    of_cells[:, :, : page.cells] = stored.reshape(2, count, page.cells)
    columns = dict(zip(_PACK_COLUMNS, of_pack.reshape(-1, count).astype(float), strict=True))
    device_ms = page.hour * HOUR_MS + 1000 * columns["start_s"]
    columns["start_s"] = segment.all_unix_ms(device_ms) / 1000
    return CellBins(**columns, deviation_v=of_cells[0], extra_ohm=of_cells[1] / 1000)


def _save(connection: Connection, pages: Sequence[Page]) -> None:
    if pages:
        statement = upsert(connection, cell_bins)
        new = {name: statement.excluded[name] for name in ("cells", "extremes_only", "bins")}
        saving = statement.on_conflict_do_update(index_elements=["stretch_id", "hour"], set_=new)
        connection.execute(saving, [vars(page) for page in pages])
