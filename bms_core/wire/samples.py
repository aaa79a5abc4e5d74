"""Pack-level samples, and their packing.

Each column is a whole number of its resolution. The estimator is fed values at that resolution,
so the cloud gets exactly what the filter used. A column is sent as its first value and its steps,
less the smallest step and over their common divisor, in as few bits as the largest needs. A steady
clock or temperature therefore costs nothing a sample, and a coarse sensor little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bms_core.signals import Floats, Signals
from bms_core.wire.limits import MAX_BATCH_SAMPLES, WireError
from bms_core.wire.varint import read_varints, write_varints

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


class PackedSamples(NamedTuple):
    """Samples whose layout is checked, and whose bits are still to be read."""

    length: int
    heads: list[int]
    bits: bytes


def read_packed(data: bytes, offset: int) -> tuple[PackedSamples, int]:
    """Find the samples that start at `offset`, and give the offset after them."""
    (count, *heads), offset = read_varints(data, offset, 1 + 5 * len(COLUMNS))
    _check_count(count)
    presences, widths = heads[0::5], heads[1::5]
    if min(presences) < _ALL_KNOWN or max(presences) > _NONE_KNOWN:
        raise WireError("a column is of an unknown form")
    if min(widths) < 0 or max(widths) > _MAX_WIDTH_BITS:
        raise WireError("a column's width is out of range")
    size = -(-(presences.count(_SOME_KNOWN) * count + sum(widths) * max(count - 1, 0)) // 8)
    if offset + size > len(data):
        raise WireError("the samples are cut short")
    return PackedSamples(count, heads, data[offset : offset + size]), offset + size


def unpack_samples(packed: Sequence[PackedSamples]) -> list[Samples]:
    """Neighbours of one length are unpacked together, which is several times quicker for each."""
    unpacked: list[Samples] = []
    for count, run in groupby(packed, key=attrgetter("length")):
        alike = list(run)
        at_a_time = _SAMPLES_AT_A_TIME // max(count, 1)
        for first in range(0, len(alike), at_a_time):
            unpacked += map(Samples, _unpack_tables(alike[first : first + at_a_time], count))
    return unpacked


def _unpack_tables(packed: Sequence[PackedSamples], count: int) -> Floats:
    """The axes are batch, column and sample."""
    tables = np.empty((len(packed), len(COLUMNS), count))
    if count == 0:
        return tables
    heads = np.array([each.heads for each in packed]).reshape(len(packed), len(COLUMNS), 5, 1)
    presences, widths, firsts, leasts, divisors = heads.transpose(2, 0, 1, 3)
    # With each byte's bits reversed, any field is a shift of the 64-bit word at its first byte.
    data = b"".join([each.bits for each in packed]).translate(_BITS_REVERSED) + bytes(8)
    words = np.ndarray(len(data) - 7, "<i8", data, strides=1).copy()

    def fields(places: NDArray[np.int64], width: NDArray[np.int64] | int) -> NDArray[np.int64]:
        values: NDArray[np.int64] = words.take(places >> 3) >> (places & 7) & (1 << width) - 1
        return values

    masked = presences == _SOME_KNOWN
    sizes = np.array([8 * len(each.bits) for each in packed]).reshape(-1, 1, 1)
    step_bits = widths * (count - 1)
    starts = sizes.cumsum(axis=0) - sizes + (masked * count + step_bits).cumsum(axis=1) - step_bits
    tables[..., :1] = firsts
    tables[..., 1:] = fields(starts + widths * np.arange(count - 1), widths)
    tables[..., 1:] *= divisors
    tables[..., 1:] += leasts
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
