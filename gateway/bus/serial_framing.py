"""The byte format of python-can's `serial` interface, many frames at a time.

python-can reads such a frame with six system calls, and a stray byte makes it raise. This reads
whatever has arrived at once, and finds its way back to the next frame.
"""

import struct
from itertools import product

import can

_HEAD = struct.Struct("<BIBI")  # start byte, time in ms, length, id and flags
_START, _END = 0xAA, 0xBB
_EXTENDED, _REMOTE, _ERROR = 0x80000000, 0x40000000, 0x20000000
_ID_MASK = 0x1FFFFFFF
_FLAGS = list(product([False, True], repeat=3))  # Those three, by the top bits of the id.


def to_bytes(message: can.Message) -> bytes:
    flags = (
        _EXTENDED * message.is_extended_id
        | _REMOTE * message.is_remote_frame
        | _ERROR * message.is_error_frame
    )
    time_ms = round(message.timestamp * 1000) % 2**32
    head = _HEAD.pack(_START, time_ms, len(message.data), message.arbitration_id | flags)
    return head + message.data + bytes([_END])


class SerialParser:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, chunk: bytes) -> list[can.Message]:
        data, position = bytearray(self._rest + chunk), 0
        size, head_size, read_head = len(data), _HEAD.size, _HEAD.unpack_from
        messages = []
        while position + head_size < size:
            start, time_ms, length, word = read_head(data, position)
            end = position + head_size + length
            plausible = start == _START and length <= 8
            if plausible and end >= size:
                break
            if not plausible or data[end] != _END:
                position += 1
                continue
            extended, remote, error = _FLAGS[word >> 29]
            payload = data[end - length : end]
            messages.append(
                can.Message(
                    time_ms / 1000, word & _ID_MASK, extended, remote, error, None, length, payload
                )
            )
            position = end + 1
        self._rest = bytes(data[position:])
        return messages
