"""The embedded broker: plain MQTT 5 on loopback, for a gateway on the same machine."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iotcore import Broker

from bms_core.errors import InputError
from bms_core.io.mqtt import BrokerConfig

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 60
_SETTINGS = """
id = 0

[router]
id = 0
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 1048576
max_segment_count = 10

[v5.1]
name = "cloudbms"
listen = "{host}:{port}"
next_connection_delay_ms = 1

[v5.1.connections]
connection_timeout_ms = 60000
max_payload_size = 131072
max_inflight_count = 100
dynamic_filters = true
"""


@contextmanager
def embedded_broker(port: int) -> Iterator[BrokerConfig]:
    """Run it as a child process, on any free port if `port` is 0, and say how to reach it."""
    try:
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise InputError(
            f"the embedded broker cannot listen on {_HOST}:{port}: {error.strerror}; "
            "choose another port with --broker-port, or name your own broker with --broker"
        ) from error
    with tempfile.TemporaryDirectory(prefix="cloudbms-broker-") as folder:
        file = Path(folder, "broker.toml")
        file.write_text(_SETTINGS.format(host=_HOST, port=port))
        broker = Broker(config_path=str(file)).start(_START_TIMEOUT_S)
    try:
        yield BrokerConfig(host=_HOST, port=port, reconnect_min_s=0.1, reconnect_max_s=2)
    finally:
        broker.stop()
