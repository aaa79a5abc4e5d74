"""A link over paho-mqtt, for any broker of MQTT 5 or, in a home, 3.1.1."""

import selectors
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from bms_core.io.mqtt import link
from bms_core.io.mqtt.config import BrokerConfig
from bms_core.io.mqtt.link import Answered, Connected, Event, LinkError, Message, Subscribed
from bms_core.io.mqtt.tls import client_context, explain

_READS_A_POLL = 100
_KEEP_ALIVE_TIMEOUT = 0x8D


class PahoLink:
    def __init__(
        self, config: BrokerConfig, client_id: str, will: Message | None, session_expiry_s: int
    ) -> None:
        self._config = config
        self._session_expiry_s = session_expiry_s if config.mqtt_5 else 0
        self._events: list[Event] = []
        self._unanswered: dict[int, Message] = {}
        self._ended: str | None = None
        self._accepted = False
        self._corked = False

        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5 if config.mqtt_5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.connect_timeout = link.CONNECT_TIMEOUT_S
        client.max_inflight_messages = 0  # The transport keeps the window.
        if config.tls:
            client.tls_set_context(client_context(config))
        if config.username is not None:
            password = config.password.get_secret_value() if config.password else None
            client.username_pw_set(config.username, password)
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        self._client = client

        self._selector = selectors.DefaultSelector()
        self._bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._selector.register(self._bell, selectors.EVENT_READ)

    def open(self) -> None:
        config, expiry_s = self._config, self._session_expiry_s
        # A session of MQTT 3.1.1 is clean by default, and paho refuses the option there.
        clean = not expiry_s if config.mqtt_5 else paho.MQTT_CLEAN_START_FIRST_ONLY
        try:
            self._client.connect(
                config.host,
                config.effective_port,
                config.keep_alive_s,
                clean_start=clean,
                properties=_expiry(PacketTypes.CONNECT, expiry_s) if expiry_s else None,
            )
        except OSError as error:
            raise LinkError(explain(error)) from error
        self._socket: Any = self._client.socket()
        if not self._socket:
            raise LinkError(self._closed_text())
        cast(socket.socket, self._socket).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)

    def subscribe(self, filters: Sequence[str], qos: int) -> None:
        self._client.subscribe([(name, qos) for name in filters])

    def send(self, message: Message) -> None:
        properties = None
        if message.expiry_s is not None:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = message.expiry_s
        self._cork(True)
        # For a listener, paho makes up an answer at QoS 0 too, which costs more than the sending.
        self._client.on_publish = self._on_publish if message.qos or self._unanswered else None
        sent = self._client.publish(
            message.topic, message.payload, message.qos, message.retain, properties
        )
        if message.qos:
            self._unanswered[sent.mid] = message

    def poll(self, timeout_s: float) -> list[Event]:
        if not self._ended and self._client.socket() is not None:
            self._exchange(timeout_s)
        events, self._events = self._events, []
        if not events and (self._ended or self._client.socket() is None):
            raise LinkError(self._ended or self._closed_text())
        return events

    def _exchange(self, timeout_s: float) -> None:
        client = self._client
        self._cork(False)
        writing = selectors.EVENT_WRITE if client.want_write() else 0
        self._selector.modify(self._socket, selectors.EVENT_READ | writing)
        # TLS may hold bytes that it has decrypted already, which the selector cannot see.
        readable = self._config.tls and self._socket.pending() > 0
        for key, ready in self._selector.select(0 if readable else timeout_s):
            if key.fileobj is self._bell:
                self._bell.recv(4096)
            elif ready & selectors.EVENT_READ:
                readable = True
        for _ in range(_READS_A_POLL if readable else 0):
            before = len(self._events)
            if client.loop_read() or len(self._events) == before:
                break
        if client.want_write():
            client.loop_write()
        client.loop_misc()

    def _cork(self, corked: bool) -> None:
        """Messages that are sent in a row share TCP segments, on Linux."""
        if corked != self._corked and hasattr(socket, "TCP_CORK"):
            self._corked = corked
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)

    def wake(self) -> None:
        with suppress(OSError):
            self._ringer.send(b"!")

    def close(self, *, cleanly: bool) -> None:
        if cleanly:
            self._cork(False)
            ending = _expiry(PacketTypes.DISCONNECT, 0) if self._session_expiry_s else None
            self._client.disconnect(properties=ending)
        if connection := self._client.socket():
            connection.close()
        self._selector.close()
        self._bell.close()
        self._ringer.close()

    def _closed_text(self) -> str:
        if self._accepted:
            return link.CLOSED
        if self._config.tls:
            return "the broker hung up; does it accept our certificate and client id?"
        return "the broker hung up; does that port expect TLS?"

    def _on_connect(
        self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, limits: Properties | None
    ) -> None:
        if reason.is_failure:
            self._ended = link.reason_text(reason.value)
            return
        self._accepted = True
        self._events.append(
            Connected(
                getattr(limits, "ReceiveMaximum", None), getattr(limits, "MaximumPacketSize", None)
            )
        )

    def _on_disconnect(
        self, _client: Any, _data: Any, flags: paho.DisconnectFlags, reason: ReasonCode, _more: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._ended = self._ended or link.reason_text(reason.value)
        elif reason.value == _KEEP_ALIVE_TIMEOUT:
            self._ended = self._ended or link.SILENT

    def _on_subscribe(
        self, _client: Any, _data: Any, _mid: int, reasons: list[ReasonCode], _more: Any
    ) -> None:
        self._events.append(Subscribed([reason.value for reason in reasons]))

    def _on_publish(
        self, _client: Any, _data: Any, mid: int, reason: ReasonCode, _more: Any
    ) -> None:
        if message := self._unanswered.pop(mid, None):
            self._events.append(Answered(message, reason.value))

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        payload = bytes(message.payload)
        self._events.append(Message(message.topic, payload, message.qos, message.retain))


def _expiry(packet_type: int, session_expiry_s: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = session_expiry_s
    return properties
