"""Finding the parts of a log over which the charge is known and moves far one way."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from bms_core.signals import Floats, Signals
from cloud.analysis.health.curves.curve import Curve
from cloud.analysis.health.curves.under_load import DifferentialVoltage
from cloud.analysis.health.result import require_rows

_BRIDGED_S = 60.0
_BRIDGED_AT_REST_S = 900.0
_STEADY_TOLERANCE = 0.03


def drawn_ah(signals: Signals) -> Floats:
    """The charge drawn since the first row."""
    return np.cumsum(signals.current_a * signals.step_s) / 3600


def span_ah(signals: Signals) -> float:
    return float(np.ptp(drawn_ah(signals))) if len(signals) else 0.0


def gaps_before(signals: Signals) -> NDArray[np.bool_]:
    """The rows whose current cannot have held over the interval before them."""
    step_s, current_a = signals.step_s, signals.current_a
    if len(signals) < 2 or step_s.max() <= _BRIDGED_S:
        return np.zeros(len(signals), dtype=bool)
    long = step_s > np.maximum(_BRIDGED_S, 10 * median_filter(step_s, 5, mode="mirror"))
    # Testers log seldom while nothing changes. At rest, though, a logger may be off for a charge.
    slight_a = _STEADY_TOLERANCE * np.percentile(np.abs(current_a), 95)
    same = np.abs(np.diff(current_a, prepend=current_a[0])) <= slight_a
    bridged = same & ((np.abs(current_a) > slight_a) | (step_s < _BRIDGED_AT_REST_S))
    return np.asarray(long & ~bridged)


def unbroken(signals: Signals) -> list[Signals]:
    """The pieces between gaps, with every current known and missing voltages interpolated."""
    signals = signals[np.isfinite(signals.current_a)]
    if len(signals) < 2:
        return []
    starts = [0, *np.flatnonzero(gaps_before(signals))]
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


def curve_of(sweep: Signals, capacity_ah: float) -> tuple[Curve, float]:
    """A sweep's curve, and the charge that the sweep had moved where the curve begins.

    A steady current gives its voltage as measured. Any other load has its drop removed.
    """
    whole_ah = span_ah(sweep)
    require_rows(int(np.count_nonzero(sweep.current_a * sweep.step_s)))
    coarse = thinned(sweep, min(30.0, float(np.ptp(sweep.time_s)) / 300))
    moved_ah = np.abs(drawn_ah(coarse))
    rows = _steady_rows(coarse)
    if len(rows) > 2 and _stands_for_sweep(moved_ah[rows] / whole_ah, coarse.voltage_v[rows[-1] :]):
        current_a = float(coarse.current_a[rows].mean())
        # A median leaves a rising or falling curve as it is, and takes out a false reading.
        voltage_v = median_filter(coarse.voltage_v[rows], 5, mode="nearest")
        start_ah = float(moved_ah[rows[0]])
        charge_ah, from_rest = moved_ah[rows] - start_ah, bool(rows[0] > 0)
        return Curve(charge_ah, voltage_v, current_a < 0, abs(current_a), from_rest), start_ah
    tracker = DifferentialVoltage(capacity_ah)
    tracker.feed(thinned(sweep, 1.0))
    loaded = tracker.curve()
    require_rows(0 if loaded is None else len(loaded.charge_ah))
    assert loaded is not None
    return loaded, 0.0


def _stands_for_sweep(shares: Floats, later_v: Floats) -> bool:
    """Whether a steady run is all of its sweep but for a constant-voltage tail."""
    held = np.median(np.abs(later_v - later_v[0])) < 0.002 * abs(later_v[0])
    return bool(shares[0] < 0.05 and shares[-1] > (0.4 if held else 0.95))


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
