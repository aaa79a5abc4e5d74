"""A CAN bus between two processes on a machine without CAN hardware."""

import fcntl
import os
import select
import struct
import termios
import time
import tty
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import can

from bms_core.errors import InputError
from gateway.bus.serial_framing import SerialParser, to_bytes

_POLL_S = 0.01


class PtyBus(can.BusABC):
    """This end makes a pseudo-terminal. The other opens `link` with the `serial` interface.

    Sending waits for the reader, so nothing is lost however fast it goes.
    """

    def __init__(self, link: Path) -> None:
        if link.exists() and not link.is_symlink():
            raise InputError(f"{link}: exists already, and is not a link")
        # The far end stays open here too, so that the terminal outlives a reader's restart.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        try:
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(self._far))
        except OSError as error:
            raise InputError(f"{link}: cannot make the link: {error.strerror}") from error
        self._link = link
        self._parser = SerialParser()
        self._received: deque[can.Message] = deque()
        super().__init__(channel=str(link))

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self.send_all([msg])

    def send_all(self, messages: Iterable[can.Message]) -> None:
        data = memoryview(b"".join(map(to_bytes, messages)))
        while data:
            # Reading meanwhile keeps two full buffers from blocking each other.
            readable, writable, _ = select.select([self._near], [self._near], [])
            if readable:
                self._read()
            if writable:
                try:
                    data = data[os.write(self._near, data) :]
                except BlockingIOError:
                    time.sleep(_POLL_S)

    def wait_until_read(self, timeout_s: float) -> bool:
        """Wait until the other end has taken all that was sent. Opening it also does that."""
        deadline_s = time.monotonic() + timeout_s
        empty_looks = 0
        # Written bytes take a moment to show at the far end, so one look is not enough.
        while empty_looks < 5 and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            (unread,) = struct.unpack("i", fcntl.ioctl(self._far, termios.FIONREAD, bytes(4)))
            empty_looks = 0 if unread else empty_looks + 1
        return empty_looks == 5

    def shutdown(self) -> None:
        if self._is_shutdown:
            return
        super().shutdown()
        self._link.unlink(missing_ok=True)
        os.close(self._near)
        os.close(self._far)

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not self._received and select.select([self._near], [], [], timeout)[0]:
            self._read()
        return self._received.popleft() if self._received else None, False

    def _read(self) -> None:
        self._received.extend(self._parser.feed(os.read(self._near, 65536)))
