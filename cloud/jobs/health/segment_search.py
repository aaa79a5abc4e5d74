"""Finding charges and discharges in stored telemetry that have not been used yet.

The search reads the store's coarse rollups. It goes over weeks once a day and after a backlog, and
otherwise only over what is new.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from bms_core.signals import Signals
from cloud.analysis.health.curves.charge_segments import span_ah, thinned, unbroken
from cloud.analysis.health.curves.sweeps import find_sweeps
from cloud.jobs.health.records import Place, used_places
from cloud.store import Store
from cloud.store.packs import Pack
from cloud.store.telemetry import read_reduced, stream_telemetry
from cloud.store.telemetry.clock_segments import Span, find_spans

_LEAST_SPAN = 0.3
_LEAST_RUNNING_SPAN = 0.55
_LOOK_BACK_MS = 45 * 86_400_000
_POINT_MS = 60_000
_MOST_POINTS = 6000
# A sweep is over once the newest sample is this far past it.
_FINISHED_AFTER_MS = 1_800_000
_LONGEST_MS = 7 * 86_400_000
_WHOLE_EVERY_DATA_S = 86_400
_LEAST_BACKLOG_S = 60


class Searched(NamedTuple):
    """A pack's totals at a search."""

    data_s: float
    newest_ms: int


def changed_since_ms(pack: Pack, last: Searched | None) -> int:
    """The time before which the last search has seen all that there is."""
    if last is None or pack.data_s // _WHOLE_EVERY_DATA_S != last.data_s // _WHOLE_EVERY_DATA_S:
        return 0
    passed_s = ((pack.newest_ms or 0) - last.newest_ms) / 1000
    has_backlog = pack.data_s - last.data_s > passed_s + _LEAST_BACKLOG_S
    return 0 if has_backlog else last.newest_ms - _FINISHED_AFTER_MS


@dataclass(frozen=True)
class Found:
    """A sweep by device time, and on the timeline."""

    place: Place
    start_ms: int
    end_ms: int


def unused_sweeps(
    connection: Connection,
    pack: Pack,
    capacity_ah: float,
    offset_a: float,
    idle_a: float,
    *,
    eager: bool,
    since_ms: int,
) -> list[Found]:
    """Oldest first. One that may still be going on is left for later, as it is best used whole.

    If `eager`, it is taken as soon as it is long enough for an answer.
    """
    if pack.newest_ms is None:
        return []
    spans = find_spans(connection, pack.id, pack.newest_ms - _LOOK_BACK_MS, None)
    used = used_places(connection, pack.id, {span.stretch.boot_id for span in spans})
    found = []
    for span in (part for whole in spans for part in _unused_parts(whole, used)):
        if span.stretch.unix_ms(span.last_ms) < since_ms:
            continue
        for piece in _outline(connection, pack.id, span, offset_a):
            for rows in find_sweeps(piece, capacity_ah, _LEAST_SPAN, idle_a):
                start_ms, end_ms = (round(s * 1000) for s in piece.time_s[rows][[0, -1]])
                start_ms = max(start_ms, end_ms - _LONGEST_MS)
                over = not pack.online or end_ms + _FINISHED_AFTER_MS <= pack.newest_ms
                if over or (eager and span_ah(piece[rows]) >= _LEAST_RUNNING_SPAN * capacity_ah):
                    stretch = span.stretch
                    first_ms, last_ms = stretch.device_ms(start_ms), stretch.device_ms(end_ms)
                    found.append(Found(Place(stretch.boot_id, first_ms, last_ms), start_ms, end_ms))
    return found


def read_sweep(store: Store, pack_id: str, found: Found) -> tuple[Signals, Place]:
    """The widest part of a sweep that has no gap, at a row a second or fewer, and its place."""
    period_s = max(1.0, (found.end_ms - found.start_ms) / 1000 / 50_000)
    parts = []
    for telemetry in stream_telemetry(store, pack_id, found.start_ms, found.end_ms):
        own = telemetry[telemetry.boot_id == found.place.boot_id]
        parts += [thinned(piece, period_s) for piece in unbroken(own.signals)]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    pieces = unbroken(Signals(*map(np.concatenate, columns))) if parts else []
    if not pieces:
        return Signals(*np.empty((4, 0))), found.place
    widest = max(pieces, key=span_ah)
    first_ms, last_ms = (round(s * 1000) for s in widest.time_s[[0, -1]])
    # The other parts stay free: backlog may yet fill the gap next to them.
    return widest, found.place if len(pieces) == 1 else Place(
        found.place.boot_id, first_ms, last_ms
    )


def _unused_parts(span: Span, used: list[Place]) -> list[Span]:
    parts, first_ms = [], span.first_ms
    for place in sorted(used):
        if place.boot_id == span.stretch.boot_id and place.first_device_ms <= span.last_ms:
            parts.append(span._replace(first_ms=first_ms, last_ms=place.first_device_ms - 1))
            first_ms = max(first_ms, place.last_device_ms + 1)
    parts.append(span._replace(first_ms=first_ms))
    return [part for part in parts if part.last_ms - part.first_ms > 10 * _POINT_MS]


def _outline(connection: Connection, pack_id: str, span: Span, offset_a: float) -> list[Signals]:
    """The span's mean current and voltage every few minutes, in Unix time, between gaps."""
    start_ms, end_ms = span.stretch.unix_ms(span.first_ms), span.stretch.unix_ms(span.last_ms)
    points = min((end_ms - start_ms) // _POINT_MS, _MOST_POINTS)
    reduced = read_reduced(connection, pack_id, start_ms, end_ms, points)
    mean = reduced.mean
    outline = Signals(
        reduced.time_ms / 1000, mean["current_a"], mean["voltage_v"], mean["temperature_c"]
    )
    outline = replace(outline, current_a=outline.current_a - offset_a)
    known = np.isfinite(outline.current_a)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    return [outline[first:end] for first, end in edges]
