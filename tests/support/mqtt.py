"""A transport that records what happens to it."""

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
