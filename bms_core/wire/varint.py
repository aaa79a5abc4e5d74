"""Integers in as few bytes as they need: seven bits a byte, low bits first, sign in bit 0."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bms_core.wire.limits import WireError

Integers = NDArray[np.int64]

_MAX_BYTES = 8
_MAX_BITS = 7 * _MAX_BYTES
_SEVEN_BITS_A_BYTE = np.array([int.from_bytes(b"\x7f" * size) for size in range(_MAX_BYTES + 1)])


def write_varints(values: Iterable[int]) -> bytes:
    out = bytearray()
    for value in values:
        rest = 2 * value if value >= 0 else -2 * value - 1
        if rest >> _MAX_BITS:
            raise WireError(f"{value} is too large to send")
        while rest > 0x7F:
            out.append(rest & 0x7F | 0x80)
            rest >>= 7
        out.append(rest)
    return bytes(out)


def read_varints(
    data: bytes, starts: Integers, ends: Integers, count: int
) -> tuple[Integers, Integers]:
    """Read a row of `count` integers from each part of `data`, and give the offsets after them."""
    # A byte without the top bit ends an integer. The padding ends any that is cut short.
    padded = data + bytes(count + _MAX_BYTES)
    last_bytes = np.flatnonzero(np.frombuffer(padded, np.uint8) < 0x80)
    afters = last_bytes[last_bytes.searchsorted(starts)[:, None] + np.arange(count)] + 1
    firsts = np.concatenate([starts[:, None], afters[:, :-1]], axis=1)
    sizes = afters - firsts
    if (afters[:, -1] > ends).any() or (sizes > _MAX_BYTES).any():
        raise WireError("an integer is cut short or too long")
    values = words_of(padded)[firsts] & _SEVEN_BITS_A_BYTE[sizes]
    # Close the gaps that the top bits leave: between bytes, then pairs of them, then fours.
    for gap_bits, low in ((1, 0x007F007F007F007F), (2, 0x00003FFF00003FFF), (4, 0x0FFFFFFF)):
        values = values & low | (values & ~low) >> gap_bits
    return values >> 1 ^ -(values & 1), afters[:, -1]


def words_of(data: bytes) -> Integers:
    """The little-endian 64-bit word that starts at each byte, but for the last seven."""
    return np.ndarray(len(data) - 7, "<i8", data, strides=1)
