"""Integers in as few bytes as they need: seven bits a byte, low bits first, sign in bit 0."""

from collections.abc import Iterable

from bms_core.wire.limits import WireError

_MAX_BITS = 56
_ONE_BYTE = [byte >> 1 ^ -(byte & 1) for byte in range(0x80)]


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


def read_varints(data: bytes, offset: int, count: int) -> tuple[list[int], int]:
    """Read `count` integers, and give the offset after them."""
    values: list[int] = []
    value = shift = 0
    for byte in data[offset : offset + count * _MAX_BITS // 7]:
        offset += 1
        if byte > 0x7F:
            value |= (byte & 0x7F) << shift
            shift += 7
            if shift >= _MAX_BITS:
                break
            continue
        if shift:
            value |= byte << shift
            values.append(value >> 1 ^ -(value & 1))
            value = shift = 0
        else:
            values.append(_ONE_BYTE[byte])
        count -= 1
        if not count:
            return values, offset
    raise WireError("an integer is cut short or too long")
