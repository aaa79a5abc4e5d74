"""The on-board filter's own functions, compiled to run over whole logs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import bms_core.models.thevenin
from bms_core.estimators import innovation
from bms_core.estimators.thevenin import circuit, equations, sampling
from bms_core.estimators.thevenin.circuit import Constants, Tables
from bms_core.estimators.thevenin.equations import Filter, Segment
from bms_core.estimators.thevenin.sampling import LONGEST_STEP_S, Reading, Sampler
from bms_core.models.thevenin import Indices, resistance_growth
from bms_core.signals import Floats
from cloud.analysis.replay import compiling
from cloud.analysis.replay.compiling import compiled, inline_all, inlined, lane_access

LANES = 64
# Rows of a power of two would fall into the same few sets of the cache.
_ROW = LANES + 8
_CACHE_LINE_BYTES = 64

Samples = tuple[Floats, Floats, Floats, Floats]
"""Step, current, voltage and temperature."""

inlined(resistance_growth)
inline_all(innovation)
inline_all(sampling)
inline_all(equations)
_filter_at = lane_access(Filter, _ROW)
_sampler_at = lane_access(Sampler, 1)


def as_lanes(states: Floats) -> Floats:
    """Filters as columns, in the layout of `run_filters`. No vector straddles two cache lines."""
    room = np.zeros(len(states) * _ROW + _CACHE_LINE_BYTES)
    first = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    filters = room[first : first + len(states) * _ROW].reshape(-1, _ROW)
    filters[:, : states.shape[1]] = states
    return filters


@inlined
def _sample(samples: Samples, row: int, gap_s: float, is_gap: bool) -> Any:
    """A row, or the gap before it."""
    if is_gap:
        return gap_s, math.nan, math.nan, math.nan
    step_s = min(samples[0][row], LONGEST_STEP_S)
    return step_s - gap_s, samples[1][row], samples[2][row], samples[3][row]


@inlined
def _advance(filters: Floats, count: int, reading: Reading, c: Constants, tables: Tables) -> None:
    """`TheveninEkf._add` for every lane, in loops simple enough to become vector instructions."""
    step = equations.step_coefficients(reading, c, tables)
    segment = equations.find_segment(tables, step, _filter_at(filters, 0).soc)
    lost = strays = 0
    for lane in range(count):
        f = _filter_at(filters, lane)
        equations.predict(f, reading, step, c)
        lost += innovation.is_lost(f.normalised_innovation)
        strays += _outside(segment, f.soc)
    if reading.voltage_samples and not reading.full:
        for lane in range(count if lost or reading.gap_s else 0):
            f = _filter_at(filters, lane)
            strays += 1
            if reading.gap_s:
                equations.reconsider_gap(f, reading, step, c, tables)
            if innovation.is_lost(f.normalised_innovation):
                equations.search(f, reading, step, c, tables)
        # Neighbouring candidates mostly agree to within a segment, and share its reading.
        first = 0
        while first < count:
            end = first + 1 if strays else count
            soc = _filter_at(filters, first).soc
            if _outside(segment, soc):
                segment = equations.find_segment(tables, step, soc)
            for lane in range(end, count):
                if _outside(segment, _filter_at(filters, lane).soc):
                    break
                end += 1
            for lane in range(first, end):
                equations.look_up(_filter_at(filters, lane), reading, segment)
            first = end
        for lane in range(count):
            equations.correct(_filter_at(filters, lane), reading, step, c)
    if reading.full:
        for lane in range(count):
            equations.anchor(_filter_at(filters, lane))


@inlined
def _outside(segment: Segment, soc: float) -> bool:
    """The first and the last segment also serve beyond the ends."""
    low = segment.low_soc if segment.low_soc > 0 else -math.inf
    high = segment.high_soc if segment.high_soc < 1 else math.inf
    return (soc < low) | (soc >= high)


def _build(sources: str) -> tuple[Callable[..., None], Callable[..., int]]:
    @compiled
    def run_filters(
        samples: Samples,
        c: Constants,
        tables: Tables,
        sampler: Floats,
        filters: Floats,
        rows: Indices,
        soc: Floats,
        soc_sigma: Floats,
    ) -> None:
        """Run a filter for each column of `soc`, and record them after the rising `rows`."""
        _ = sources
        s, count, row = _sampler_at(sampler, 0), min(soc.shape[1], LANES), 0
        for k, last_row in enumerate(rows):
            while row <= last_row:
                gap_s = sampling.take_gap_s(s, min(samples[0][row], LONGEST_STEP_S))
                for part in range(0 if gap_s else 1, 2):
                    step_s, amps, volts, celsius = _sample(samples, row, gap_s, part == 0)
                    if sampling.add_sample(s, c, step_s, amps, volts, celsius):
                        _advance(filters, count, sampling.take_reading(s, c), c, tables)
                row += 1
            for lane in range(count):
                f = _filter_at(filters, lane)
                soc[k, lane] = f.soc - f.capacity_ratio * sampling.pending_charge(
                    s, f.offset_c_rate
                )
                soc_sigma[k, lane] = equations.soc_sigma(f, c)

    @compiled
    def run_sampler(samples: Samples, c: Constants, sampler: Floats, out: Floats) -> int:
        """Write each reading's row and fields to a row of `out`, and return how many there are."""
        _ = sources
        s, count = _sampler_at(sampler, 0), 0
        for row in range(len(samples[0])):
            gap_s = sampling.take_gap_s(s, min(samples[0][row], LONGEST_STEP_S))
            for part in range(0 if gap_s else 1, 2):
                step_s, amps, volts, celsius = _sample(samples, row, gap_s, part == 0)
                if sampling.add_sample(s, c, step_s, amps, volts, celsius):
                    r = sampling.take_reading(s, c)
                    voltage_v = r.voltage_v if r.voltage_samples else math.nan
                    values = (float(row), r.step_s, r.current_c_rate, voltage_v, r.temperature_c)
                    for k, value in enumerate((*values, r.known_share, r.count_variance)):
                        out[count, k] = value
                    count += 1
        return count

    return run_filters, run_sampler


run_filters, run_sampler = _build(
    compiling.digest(
        [bms_core.models.thevenin, circuit, equations, innovation, sampling, compiling]
    )
)


@compiled
def lag(values: Floats, step_s: Floats, tau_s: float) -> Floats:
    """What a first-order lag makes of `values`, from zero."""
    out, state = np.empty(len(values)), 0.0
    for k in range(len(values)):
        state = values[k] + math.exp(-step_s[k] / tau_s) * (state - values[k])
        out[k] = state
    return out


@compiled
def bounded_sum(changes: Floats, start: float) -> Floats:
    """A running sum that stops at -1 and 1, as the hysteresis state does."""
    out, state = np.empty(len(changes)), start
    for k in range(len(changes)):
        state = equations.clamp(state + changes[k], -1.0, 1.0)
        out[k] = state
    return out
