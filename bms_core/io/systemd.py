"""Tells systemd that a program is ready, alive or stopping. Without systemd it does nothing."""

import math
import os
import socket
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        # A leading @ stands for the abstract namespace.
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self.watchdog_s = int(microseconds) / 1e6 if microseconds.isdecimal() else math.inf
        self._fed_s = -math.inf

    def send(self, line: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(line.encode(), self._address)

    def alive(self, at_s: float) -> None:
        """Feed the watchdog. `at_s` is when the slowest thread was last seen working."""
        if math.isfinite(self.watchdog_s) and at_s - self._fed_s >= self.watchdog_s / 4:
            self._fed_s = at_s
            self.send("WATCHDOG=1")
