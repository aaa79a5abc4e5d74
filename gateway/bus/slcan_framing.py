"""The text format of slcan (Lawicel) adapters, many frames at a time.

python-can reads it with two system calls for every character, which a Pi cannot keep up on a
vehicle's bus, and takes a line that was cut short for a shorter frame.
"""

import re
import time

import can
from can.util import CAN_FD_DLC

# The kind and the id, the length code, and the data with the adapter's time stamp if it adds one.
_FRAME = re.compile(rb"([trdb][0-9A-Fa-f]{3}|[TxRDB][0-9A-Fa-f]{8})([0-9A-Fa-f])([0-9A-Fa-f]*)")
_KINDS, _EXTENDED, _REMOTE, _FD = b"trdbTxRDB", b"TxRDB", b"rR", b"dbDB"
_STAMP_DIGITS = (0, 4, 8)
_LONGEST_LINE = 200


class SlcanParser:
    def __init__(self) -> None:
        self._rest = b""
        self._joined = False  # Until the first line end, we may be in the middle of a line.

    def feed(self, chunk: bytes) -> list[can.Message]:
        """A garbled frame becomes an error frame. Answers to commands are passed over."""
        *lines, rest = re.split(rb"[\r\n\a]", self._rest + chunk)
        self._rest = rest[-_LONGEST_LINE:]
        messages = []
        for line in lines:
            if (message := _read(line)) is not None:
                messages.append(message)
            elif self._joined and line and line[0] in _KINDS:
                messages.append(can.Message(is_error_frame=True))
            self._joined = True
        return messages


def _read(line: bytes) -> can.Message | None:
    found = _FRAME.fullmatch(line)
    if found is None:
        return None
    head, code, digits = found.groups()
    kind = head[0]
    size = 0 if kind in _REMOTE else CAN_FD_DLC[int(code, 16)]
    if kind not in _FD:
        size = min(size, 8)
    if len(digits) - 2 * size not in _STAMP_DIGITS:
        return None
    return can.Message(
        timestamp=time.time(),
        arbitration_id=int(head[1:], 16),
        is_extended_id=kind in _EXTENDED,
        is_remote_frame=kind in _REMOTE,
        is_fd=kind in _FD,
        data=bytearray.fromhex(digits[: 2 * size].decode()),
    )
