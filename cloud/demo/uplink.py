"""A loopback link to the broker that can be cut, standing in for patchy mobile coverage."""

import select
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LOOPBACK = "127.0.0.1"
_POLL_S = 0.1


class Uplink(socketserver.ThreadingTCPServer):
    """While `up` is false, connections are dropped."""

    def __init__(self, broker_port: int) -> None:
        super().__init__((_LOOPBACK, 0), _Carrier)
        self.up = True
        self.broker_port = broker_port
        self.port = self.server_address[1]


class _Carrier(socketserver.BaseRequestHandler):
    server: Uplink

    def handle(self) -> None:
        address = (_LOOPBACK, self.server.broker_port)
        with suppress(OSError), socket.create_connection(address) as broker:
            other_end = {self.request: broker, broker: self.request}
            for end in other_end:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while self.server.up:
                for end in select.select(other_end, [], [], _POLL_S)[0]:
                    if not (data := end.recv(65536)):
                        return
                    other_end[end].sendall(data)


@contextmanager
def uplink_to(broker_port: int) -> Iterator[Uplink]:
    with Uplink(broker_port) as uplink:
        threading.Thread(target=uplink.serve_forever, args=[_POLL_S], daemon=True).start()
        try:
            yield uplink
        finally:
            uplink.up = False
            uplink.shutdown()
