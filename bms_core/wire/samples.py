"""Pack-level samples, and their packing.

Each column is a whole number of its resolution. The estimator is fed values at that resolution,
so the cloud gets exactly what the filter used. A column is sent as its first value and its steps,
less the smallest step and over their common divisor, in as few bits as the largest needs. A steady
clock or temperature therefore costs nothing a sample, and a coarse sensor little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bms_core.signals import Floats, Signals
from bms_core.wire.limits import MAX_BATCH_SAMPLES, WireError
from bms_core.wire.varint import Integers, read_varints, words_of, write_varints

# Name: (counts a unit, largest magnitude). The order is the order of a row and of the wire.
COLUMNS: dict[str, tuple[int, float]] = {
    "time_s": (1000, 4e9),
    "current_a": (1000, 1e5),
    "voltage_v": (1000, 1e4),
    "temperature_c": (10, 1e3),
    "soc": (100_000, 10),
    "soc_sigma": (100_000, 10),
    "bms_soc": (10_000, 10),
}
_SCALES, _LIMITS = np.array(list(COLUMNS.values())).T[:, :, None]
_ALL_KNOWN, _SOME_KNOWN, _NONE_KNOWN = range(3)
_MAX_WIDTH_BITS = 43
_PLACES = 1 << np.arange(_MAX_WIDTH_BITS, dtype=np.int64)
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SAMPLES_AT_A_TIME = MAX_BATCH_SAMPLES  # few enough to stay in the processor's cache


def quantise(column: str, value: float) -> float:
    """The value that the cloud will read; NaN if it is unknown or beyond the column's range."""
    scale, limit = COLUMNS[column]
    return round(value * scale) / scale if abs(value) <= limit else float("nan")


@dataclass(frozen=True, eq=False)
class Samples:
    """One row of `table` for each of COLUMNS, with NaN for unknown. Time is the device's."""

    table: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        return cls(np.array(rows, dtype=float).reshape(-1, len(COLUMNS)).T)

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def __getitem__(self, column: str) -> Floats:
        values: Floats = self.table[list(COLUMNS).index(column)]
        return values

    @property
    def signals(self) -> Signals:
        return Signals(*self.table[:4])


def pack_samples(samples: Samples) -> bytes:
    _check_count(len(samples))
    _check_values(samples.table)
    counts = np.rint(samples.table * _SCALES)
    known = ~np.isnan(counts)
    presences = [
        _NONE_KNOWN if not total else _ALL_KNOWN if total == len(samples) else _SOME_KNOWN
        for total in known.sum(axis=1).tolist()
    ]
    for row, mask, presence in zip(counts, known, presences, strict=True):
        if presence == _NONE_KNOWN:
            row[:] = 0
        elif presence == _SOME_KNOWN:
            # An unknown is packed as its neighbour, which keeps the steps small.
            row[:] = row[mask][np.maximum(mask.cumsum() - 1, 0)]
    whole = counts.astype(np.int64)
    steps = whole[:, 1:] - whole[:, :-1]
    leasts = steps.min(axis=1) if steps.size else np.zeros(len(COLUMNS), np.int64)
    steps -= leasts[:, None]
    divisors = np.maximum(np.gcd.reduce(steps, axis=1), 1)
    steps //= divisors[:, None]
    widths = [largest.bit_length() for largest in steps.max(axis=1, initial=0).tolist()]
    firsts = whole[:, :1].sum(axis=1)

    heads = [len(samples)]
    bits: list[NDArray[np.bool_]] = []
    columns = zip(
        presences, widths, firsts.tolist(), leasts.tolist(), divisors.tolist(), strict=True
    )
    for column, (presence, width, *numbers) in enumerate(columns):
        heads += [presence, width, *numbers]
        if presence == _SOME_KNOWN:
            bits.append(known[column])
        if width:
            bits.append((steps[column, :, None] & _PLACES[:width] != 0).ravel())
    return write_varints(heads) + (np.packbits(np.concatenate(bits)).tobytes() if bits else b"")


def unpack_samples(data: bytes, starts: Integers, ends: Integers) -> tuple[list[Samples], Integers]:
    """Read the samples at the start of each part of `data`, and give the offsets after them."""
    numbers, starts = read_varints(data, starts, ends, 1 + 5 * len(COLUMNS))
    counts, heads = numbers[:, 0], numbers[:, 1:].reshape(-1, len(COLUMNS), 5)
    presences, widths = heads[..., 0], heads[..., 1]
    lengths = set(counts.tolist())
    for count in lengths:
        _check_count(count)
    if ((presences < _ALL_KNOWN) | (presences > _NONE_KNOWN)).any():
        raise WireError("a column is of an unknown form")
    if ((widths < 0) | (widths > _MAX_WIDTH_BITS)).any():
        raise WireError("a column's width is out of range")
    mask_bits = (presences == _SOME_KNOWN).sum(axis=1) * counts
    afters = starts + (mask_bits + widths.sum(axis=1) * np.maximum(counts - 1, 0) + 7) // 8
    if (afters > ends).any():
        raise WireError("the samples are cut short")

    # With each byte's bits reversed, any field is a shift of the 64-bit word at its first byte.
    words = words_of(data.translate(_BITS_REVERSED) + bytes(8)).copy()
    unpacked: dict[int, Samples] = {}
    for count in lengths:
        alike = np.flatnonzero(counts == count)
        at_a_time = _SAMPLES_AT_A_TIME // max(count, 1)
        for first in range(0, len(alike), at_a_time):
            some = alike[first : first + at_a_time]
            tables = _unpack_tables(words, 8 * starts[some], heads[some], count)
            unpacked.update(zip(some.tolist(), map(Samples, tables), strict=True))
    return [unpacked[part] for part in range(len(starts))], afters


def _unpack_tables(words: Integers, first_bits: Integers, heads: Integers, count: int) -> Floats:
    """The axes are batch, column and sample."""
    tables = np.empty((len(heads), len(COLUMNS), count))
    if count == 0:
        return tables
    presences, widths, firsts, leasts, divisors = heads.transpose(2, 0, 1)[..., None]

    def fields(places: Integers, width: Integers | int) -> Integers:
        values: Integers = words.take(places >> 3) >> (places & 7) & (1 << width) - 1
        return values

    masked = presences == _SOME_KNOWN
    step_bits = widths * (count - 1)
    starts = first_bits[:, None, None] + (masked * count + step_bits).cumsum(axis=1) - step_bits
    tables[..., :1] = firsts
    tables[..., 1:] = leasts
    varying = widths[..., 0] > 0
    steps = fields(starts[varying] + widths[varying] * np.arange(count - 1), widths[varying])
    tables[varying, 1:] += steps * divisors[varying].astype(float)
    tables.cumsum(axis=2, out=tables)
    tables /= _SCALES
    tables[presences[..., 0] == _NONE_KNOWN] = np.nan
    if (rows := masked[..., 0]).any():
        known = fields(starts[rows] - count + np.arange(count), 1)
        tables[rows] = np.where(known, tables[rows], np.nan)
    _check_values(tables)
    return tables


def _check_count(count: int) -> None:
    if not 0 <= count <= MAX_BATCH_SAMPLES:
        raise WireError(f"a batch holds 0 to {MAX_BATCH_SAMPLES} samples, not {count}")


def _check_values(tables: Floats) -> None:
    beyond = np.abs(tables) > _LIMITS
    if beyond.any():
        raise WireError(f"{list(COLUMNS)[beyond.nonzero()[-2][0]]} is out of range")
    time_s = tables[..., 0, :]
    if not ((time_s[..., :1] >= 0).all() and (time_s[..., 1:] >= time_s[..., :-1]).all()):
        raise WireError("time_s is unknown, negative or runs backwards")
