"""Stored telemetry as the text of a log file, which holds numbers only."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from bms_core.signals import Floats
from cloud.logs.writer import table_text
from cloud.store.telemetry import Telemetry

HEADING = (
    "time_s",
    "current_a",
    "voltage_v",
    "temperature_c",
    "bms_soc",
    "ekf_estimate",
    "ekf_sigma",
    "settings_version",
)
# Formatting holds the interpreter, so other requests get a turn after this many rows.
_ROWS_AT_ONCE = 2000


def log_text(pieces: Iterable[Telemetry], estimator_on_bms: bool) -> Iterator[str]:
    """Where the estimator runs on the BMS, its SOC is the BMS's own, and `fit` can use it."""
    yield ",".join(HEADING) + "\n"
    previous: Telemetry | None = None
    for piece in pieces:
        table = _mark_gaps(_table(piece, estimator_on_bms), piece, previous)
        for first in range(0, table.shape[1], _ROWS_AT_ONCE):
            columns = dict(zip(HEADING, table[:, first : first + _ROWS_AT_ONCE], strict=True))
            yield from islice(table_text(columns), 1, None)
        previous = piece[-1:]


def _table(piece: Telemetry, estimator_on_bms: bool) -> Floats:
    return np.array(
        [
            piece.time_ms / 1000,
            piece.current_a,
            piece.voltage_v,
            piece.temperature_c,
            np.where(np.isnan(piece.bms_soc) & estimator_on_bms, piece.soc, piece.bms_soc),
            piece.soc,
            piece.soc_sigma,
            piece.settings_version,
        ]
    )


def _mark_gaps(table: Floats, piece: Telemetry, previous: Telemetry | None) -> Floats:
    """End each gap with an empty row, or the next row's current would hold over all of it."""
    after_gap = piece.gap_before
    pause_ms = np.diff(piece.time_ms, prepend=(previous or piece).time_ms[0])
    if previous is not None:
        after_gap[0] = (
            piece.boot_id[0] != previous.boot_id[0] or piece.sample[0] != previous.sample[0] + 1
        )
    rows = np.flatnonzero(after_gap & (pause_ms > 1))
    step_ms = np.median(pause_ms[~after_gap]) if not after_gap.all() else 1
    marks = np.full((len(table), len(rows)), np.nan)
    marks[0] = (piece.time_ms[rows] - np.clip(round(step_ms), 1, pause_ms[rows] - 1)) / 1000
    return np.insert(table, rows, marks, axis=1)
