"""A transport that records what happens to it, and a TCP relay that can go silent."""

import selectors
import socket
import threading

from bms_core.io.mqtt import Transport
from tests.support.processes import wait_for


class Client(Transport):
    def __init__(self, config, client_id, *subscriptions, **options):
        self.messages, self.refusals, self.causes = [], [], []
        recorders = {
            "on_message": self.messages.append,
            "on_refused": self.refusals.append,
            "on_disconnect": self.causes.append,
        }
        super().__init__(config, client_id, subscriptions=subscriptions, **recorders | options)

    def __enter__(self):
        self.start()
        assert self.wait_connected(60), self.last_error
        return self

    def send(self, topic, payload=b"", **options):
        """Publish, and wait for the broker's answer."""
        assert self.publish(topic, payload, **options)
        assert self.flush(60)

    def payloads(self, count):
        wait_for(lambda: len(self.messages) >= count)
        return [message.payload for message in self.messages]


def failure_of(config, client_id):
    """Why a client cannot connect."""
    with Transport(config, client_id) as transport:
        wait_for(lambda: transport.last_error or transport.connections)
        assert not transport.connections
        return transport.last_error


class Relay:
    """After `freeze`, the connections made so far stay open but carry nothing."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets = []
        self._frozen = set()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def freeze(self):
        self._frozen = set(self._sockets)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        for connection in (self._listener, *self._sockets):
            connection.close()

    def _run(self):
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._done.is_set():
                for key, _ in selector.select(0.05):
                    if key.fileobj is self._listener:
                        near, far = (
                            self._listener.accept()[0],
                            socket.create_connection(self._target),
                        )
                        self._sockets += near, far
                        selector.register(near, selectors.EVENT_READ, far)
                        selector.register(far, selectors.EVENT_READ, near)
                    elif key.fileobj in self._frozen or not _pass_on(key.fileobj, key.data):
                        selector.unregister(key.fileobj)


def _pass_on(source, sink):
    try:
        if data := source.recv(65536):
            sink.sendall(data)
            return True
        sink.shutdown(socket.SHUT_WR)
    except OSError:
        pass
    return False
