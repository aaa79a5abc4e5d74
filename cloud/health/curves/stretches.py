"""Finding the parts of a log over which the charge is known and moves far one way."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from bms_core.signals import Floats, Signals
from cloud.health.curves.curve import Curve
from cloud.health.curves.under_load import DifferentialVoltage

_BRIDGED_S = 60.0
_BRIDGED_AT_REST_S = 900.0
_STEADY_TOLERANCE = 0.03
# A steady current stands for a whole sweep if it moves this share of it. The rest is then the
# constant-voltage tail, which is long in a worn cell.
_STEADY_SHARE = 0.5


def drawn_ah(signals: Signals) -> Floats:
    """The charge drawn since the first row."""
    return np.cumsum(signals.current_a * signals.step_s) / 3600


def span_ah(signals: Signals) -> float:
    return float(np.ptp(drawn_ah(signals))) if len(signals) else 0.0


def unbroken(signals: Signals) -> list[Signals]:
    """The pieces between gaps, with every current known and missing voltages interpolated."""
    signals = signals[np.isfinite(signals.current_a)]
    if len(signals) < 2:
        return []
    step_s, current_a = signals.step_s, signals.current_a
    long = step_s > np.maximum(_BRIDGED_S, 10 * median_filter(step_s, 5, mode="mirror"))
    # Testers log seldom while nothing changes. At rest, though, a logger may be off for a charge.
    slight_a = _STEADY_TOLERANCE * np.percentile(np.abs(current_a), 95)
    same = np.abs(np.diff(current_a, prepend=current_a[0])) <= slight_a
    bridged = same & ((np.abs(current_a) > slight_a) | (step_s < _BRIDGED_AT_REST_S))
    starts = [0, *np.flatnonzero(long & ~bridged)]
    pieces = []
    for start, end in zip(starts, [*starts[1:], len(signals)], strict=True):
        piece = signals[start:end]
        known = np.isfinite(piece.voltage_v)
        if known.sum() >= 2:
            voltage_v = np.interp(piece.time_s, piece.time_s[known], piece.voltage_v[known])
            filled = replace(piece, voltage_v=np.where(known, piece.voltage_v, voltage_v))
            pieces.append(filled[known.argmax() : len(known) - known[::-1].argmax()])
    return pieces


def thinned(signals: Signals, period_s: float) -> Signals:
    """Means over each period, which keep the charge. Every current must be known."""
    period = np.ceil((signals.time_s - signals.time_s[0]) / period_s - 1e-6)
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    weight = np.maximum(signals.step_s, 1e-9)

    def mean(values: Floats) -> Floats:
        known = np.isfinite(values)
        total = np.add.reduceat(np.where(known, values * weight, 0), starts)
        share = np.add.reduceat(known * weight, starts)
        return np.asarray(total / np.where(share > 0, share, np.nan))

    ends = np.append(starts[1:], len(signals)) - 1
    columns = (signals.current_a, signals.voltage_v, signals.temperature_c)
    return Signals(signals.time_s[ends], *map(mean, columns))


def widest_sweep(signals: Signals, *, charging: bool) -> Signals:
    """The rows over which the most net charge goes in, or comes out."""
    best, best_ah = signals[:0], 0.0
    for piece in unbroken(signals):
        moved_ah = -drawn_ah(piece) if charging else drawn_ah(piece)
        gain_ah = moved_ah - np.minimum.accumulate(moved_ah)
        end = int(gain_ah.argmax())
        if gain_ah[end] > best_ah:
            start = end - int(moved_ah[end::-1].argmin())
            best, best_ah = piece[start : end + 1], gain_ah[end]
    return best


def curve_of(sweep: Signals, capacity_ah: float) -> tuple[Curve, float] | None:
    """A sweep's curve, and the charge that the sweep had moved where the curve begins.

    A steady current gives its voltage as measured. Any other load has its drop removed.
    """
    whole_ah = span_ah(sweep)
    if whole_ah <= 0:
        return None
    coarse = thinned(sweep, min(30.0, float(np.ptp(sweep.time_s)) / 300))
    moved_ah = np.abs(drawn_ah(coarse))
    rows = _steady_rows(coarse)
    if len(rows) > 2 and np.ptp(moved_ah[rows]) >= _STEADY_SHARE * whole_ah:
        after = coarse.voltage_v[rows[-1] :]
        covers_all = np.ptp(moved_ah[rows]) > 0.85 * whole_ah
        if covers_all or np.median(np.abs(after - after[0])) < 0.002 * abs(after[0]):
            current_a = float(coarse.current_a[rows].mean())
            # A median leaves a rising or falling curve as it is, and takes out a false reading.
            voltage_v = median_filter(coarse.voltage_v[rows], 5, mode="nearest")
            start_ah = float(moved_ah[rows[0]])
            charge_ah, from_rest = moved_ah[rows] - start_ah, bool(rows[0] > 0)
            return Curve(charge_ah, voltage_v, current_a < 0, abs(current_a), from_rest), start_ah
    tracker = DifferentialVoltage(capacity_ah)
    tracker.feed(thinned(sweep, 1.0))
    loaded = tracker.curve()
    return None if loaded is None else (loaded, 0.0)


def _steady_rows(sweep: Signals) -> NDArray[np.intp]:
    """The longest run of rows at the current that moves most of the charge."""
    current_a = sweep.current_a
    weights = np.abs(current_a) * sweep.step_s
    level_a = np.quantile(current_a, 0.5, weights=weights, method="inverted_cdf")
    noise_a = min(np.median(np.abs(np.diff(current_a))), 0.05 * abs(level_a))
    steady = np.abs(current_a - level_a) <= _STEADY_TOLERANCE * abs(level_a) + 5 * noise_a
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    start, end = max(edges, key=lambda run: weights[run[0] : run[1]].sum())
    return np.arange(start, end)
