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
    heads = [len(samples)]
    bits: list[NDArray[np.bool_]] = []
    for counts in np.rint(samples.table * _SCALES):
        known = ~np.isnan(counts)
        if not known.any():
            heads += [_NONE_KNOWN, 0, 0, 0, 0]
            continue
        presence = _ALL_KNOWN if known.all() else _SOME_KNOWN
        if presence == _SOME_KNOWN:
            bits.append(known)
            # An unknown is packed as its neighbour, which keeps the steps small.
            counts = counts[known][np.maximum(known.cumsum() - 1, 0)]
        steps = np.diff(counts.astype(np.int64))
        least = int(steps.min()) if len(steps) else 0
        divisor = int(np.gcd.reduce(steps - least)) or 1
        packed = (steps - least) // divisor
        width = int(packed.max(initial=0)).bit_length()
        heads += [presence, width, int(counts[0]), least, divisor]
        bits.append((packed[:, None] & _PLACES[:width] != 0).ravel())
    return write_varints(heads) + (np.packbits(np.concatenate(bits)).tobytes() if bits else b"")


def unpack_samples(data: bytes, offset: int = 0) -> tuple[Samples, int]:
    """Read samples that start at `offset`, and give the offset after them."""
    (count, *heads), offset = read_varints(data, offset, 1 + 5 * len(COLUMNS))
    _check_count(count)
    presences, widths, firsts, leasts, divisors = (heads[k::5] for k in range(5))
    if not set(presences) <= {_ALL_KNOWN, _SOME_KNOWN, _NONE_KNOWN}:
        raise WireError("a column is of an unknown form")
    if min(widths) < 0 or max(widths) > _MAX_WIDTH_BITS:
        raise WireError("a column's width is out of range")
    if count == 0:
        return Samples.from_rows([]), offset
    size = -(-(presences.count(_SOME_KNOWN) * count + sum(widths) * (count - 1)) // 8)
    if offset + size > len(data):
        raise WireError("the samples are cut short")

    bits = np.unpackbits(np.frombuffer(data, np.uint8, size, offset))
    table = np.zeros((len(COLUMNS), count))
    unknown = np.zeros(table.shape, dtype=bool)
    for column, (presence, width) in enumerate(zip(presences, widths, strict=True)):
        if presence == _NONE_KNOWN:
            unknown[column] = True
        elif presence == _SOME_KNOWN:
            unknown[column], bits = bits[:count] == 0, bits[count:]
        if width:
            end = width * (count - 1)
            table[column, 1:], bits = bits[:end].reshape(-1, width) @ _PLACES[:width], bits[end:]
    table *= np.array(divisors, dtype=float)[:, None]
    table += np.array(leasts, dtype=float)[:, None]
    table[:, 0] = firsts
    table = table.cumsum(axis=1) / _SCALES
    table[unknown] = np.nan
    _check_values(table)
    return Samples(table), offset + size


def _check_count(count: int) -> None:
    if not 0 <= count <= MAX_BATCH_SAMPLES:
        raise WireError(f"a batch holds 0 to {MAX_BATCH_SAMPLES} samples, not {count}")


def _check_values(table: Floats) -> None:
    beyond = np.abs(table) > _LIMITS
    if beyond.any():
        raise WireError(f"{list(COLUMNS)[beyond.any(axis=1).argmax()]} is out of range")
    time_s = table[0]
    if len(time_s) and not (time_s[0] >= 0 and (time_s[1:] >= time_s[:-1]).all()):
        raise WireError("time_s is unknown, negative or runs backwards")
