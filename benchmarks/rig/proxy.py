"""A TCP relay on loopback that counts bytes, and fails in the ways that a mobile link does."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from benchmarks.rig.mosquitto import HOST


@dataclass
class _Connection:
    near: socket.socket
    far: socket.socket
    swallowing: bool = False

    def close(self) -> None:
        for end in (self.near, self.far):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()


class Proxy:
    def __init__(self, target_port: int) -> None:
        self.bytes_up = self.bytes_down = 0
        self._target_port = target_port
        self._server = socket.create_server((HOST, 0))
        self.port: int = self._server.getsockname()[1]
        self._connections: list[_Connection] = []
        self._lock = threading.Lock()
        self._refusing = False
        self._flowing = threading.Event()
        self._flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        """End every connection and refuse new ones, until `mend`."""
        with self._lock:
            self._refusing = True
            for connection in self._connections:
                connection.close()
            self._connections.clear()

    def half_open(self) -> None:
        """Present connections swallow everything from now on, and neither end is told."""
        with self._lock:
            self._refusing = True
            for connection in self._connections:
                connection.swallowing = True

    def stall(self) -> None:
        """Hold everything back, to deliver it late after `mend`."""
        self._flowing.clear()

    def mend(self) -> None:
        self._refusing = False
        self._flowing.set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()
        self._flowing.set()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                self._join(self._server.accept()[0])

    def _join(self, near: socket.socket) -> None:
        with self._lock:
            try:
                if self._refusing:
                    raise ConnectionRefusedError
                connection = _Connection(near, socket.create_connection((HOST, self._target_port)))
            except OSError:
                near.close()
                return
            self._connections.append(connection)
            for upward, end in ((True, connection.near), (False, connection.far)):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._carry, args=[connection, upward], daemon=True).start()

    def _carry(self, connection: _Connection, upward: bool) -> None:
        source, sink = (connection.near, connection.far)[:: 1 if upward else -1]
        with suppress(OSError):
            while data := source.recv(65536):
                self._flowing.wait()
                if connection.swallowing:
                    continue
                sink.sendall(data)
                if upward:
                    self.bytes_up += len(data)
                else:
                    self.bytes_down += len(data)
        if not connection.swallowing:
            connection.close()
