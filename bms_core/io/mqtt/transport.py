"""A connection that reconnects, subscribes again and keeps within the broker's limits.

Nothing is held while offline. The sender's disk or database is the queue, and the application's
own acknowledgement is the only proof of delivery.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from bms_core.errors import InputError
from bms_core.io.mqtt.config import BrokerConfig
from bms_core.io.mqtt.link import (
    CLOSED,
    CONNECT_TIMEOUT_S,
    FIRST_FAILURE_CODE,
    Answered,
    Connected,
    Event,
    Link,
    LinkError,
    Message,
    Refusal,
    Subscribed,
    reason_text,
)
from bms_core.io.mqtt.pacing import BYTES_PER_S, Backoff, Pacer
from bms_core.io.mqtt.tls import client_context
from bms_core.wire.limits import check_size

log = logging.getLogger(__name__)

# AWS IoT Core's limits, kept to on every broker.
MAX_IN_FLIGHT = 100
MAX_SUBSCRIPTIONS = 8
MAX_TOPIC_BYTES = 256
MAX_TOPIC_SLASHES = 7

MAX_WAITING = 1000
MAX_WAITING_BYTES = 8 * 2**20
_HEADER_BYTES = 16
_TICK_S = 0.5
_FEW_EVENTS = 50
_SHORT_CONNECTIONS_TO_SUSPECT = 3
_CLOSES_TO_SUSPECT_SIZE = 2


def check_topic(topic: str) -> None:
    too_long = len(topic.encode()) > MAX_TOPIC_BYTES or topic.count("/") > MAX_TOPIC_SLASHES
    if not topic or too_long or topic.startswith("$") or "+" in topic or "#" in topic:
        raise ValueError(f"not a topic that every broker takes: {topic[:100]!r}")


class Transport:
    """Call `start`, or use it as a context manager. Every method is safe from any thread.

    The callbacks run one at a time on the transport's thread; an exception in one is logged.
    `on_connect` follows the broker's grant of the subscriptions. A callback that blocks holds
    back the broker, and after `keep_alive_s` loses the connection. The session is clean, unless
    `session_expiry_s` lets it outlast a lost connection; `stop` ends it either way.

    With `linger_s` it pauses that long after a few messages. Waking for each one of a steady
    stream costs more than reading it.
    """

    def __init__(
        self,
        config: BrokerConfig,
        client_id: str,
        *,
        subscriptions: Sequence[str] = (),
        subscription_qos: int = 1,
        session_expiry_s: int = 0,
        linger_s: float = 0.0,
        will: Message | None = None,
        on_message: Callable[[Message], object] | None = None,
        on_connect: Callable[[], object] | None = None,
        on_disconnect: Callable[[str], object] | None = None,
        on_refused: Callable[[Refusal], object] | None = None,
    ) -> None:
        if len(subscriptions) > MAX_SUBSCRIPTIONS:
            raise ValueError(f"a connection takes at most {MAX_SUBSCRIPTIONS} subscriptions")
        if config.tls:
            client_context(config)  # Bad files are the caller's to report, before anything runs.
        self.config = config
        self.client_id = client_id
        self.connections = 0
        self.last_error: str | None = None
        self._subscriptions = tuple(subscriptions)
        self._subscription_qos = subscription_qos
        self._session_expiry_s = session_expiry_s
        self._linger_s = linger_s
        self._will = will
        self._on_message = on_message
        self._on_connect = on_connect
        self._on_disconnect = on_disconnect
        self._on_refused = on_refused

        self._changed = threading.Condition()
        self._link: Link | None = None  # Set while connected.
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._in_flight = 0
        self._limits = Connected(None, None)
        self._refused_topic: str | None = None
        self._largest_sent_bytes = 0  # on this connection
        self._largest_answered_bytes = 0  # on any
        self._closed_on_size = 0
        self._connected_at_s: float | None = None
        self._pacer = Pacer(config.publishes_per_s, BYTES_PER_S if config.is_aws else None)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"mqtt {client_id}", daemon=True)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def pending(self) -> int:
        """Messages taken by `publish` that the broker has not answered yet."""
        return len(self._waiting) + self._in_flight

    def start(self) -> Self:
        self._thread.start()
        return self

    def wait_connected(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.connected, timeout_s)

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        expiry_s: int | None = None,
    ) -> bool:
        """Send in order and without blocking. False means not taken: offline, or too much waits.

        Raises WireError for an oversized payload. What waits when the connection ends is dropped.
        """
        check_topic(topic)
        check_size(payload)
        if qos not in (0, 1) or not (expiry_s is None or 0 < expiry_s < 2**32):
            raise ValueError("qos is 0 or 1, and expiry_s is positive")
        with self._changed:
            full = len(self._waiting) >= MAX_WAITING or self._waiting_bytes >= MAX_WAITING_BYTES
            if self._link is None or full:
                return False
            self._waiting.append(Message(topic, payload, qos, retain, expiry_s))
            self._waiting_bytes += len(payload)
            if len(self._waiting) == 1:
                self._link.wake()
        return True

    def flush(self, timeout_s: float) -> bool:
        """Wait until the broker has answered everything. Not for use in a callback."""
        with self._changed:
            return self._changed.wait_for(lambda: not self.pending, timeout_s) and self.connected

    def stop(self, timeout_s: float = 2.0) -> None:
        """Flush for so long, then disconnect cleanly, so that the will is not published."""
        self.flush(timeout_s)
        self._stopping.set()
        with self._changed:
            if self._link:
                self._link.wake()
        if self._thread.is_alive():
            self._thread.join(2 * _TICK_S + timeout_s)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run(self) -> None:
        backoff = Backoff(self.config.reconnect_min_s, self.config.reconnect_max_s)
        while not self._stopping.is_set():
            self._connected_at_s, self._largest_sent_bytes = None, 0
            try:
                self._run_link()
                return
            except (LinkError, InputError) as error:
                cause = str(error)
            except Exception as error:
                log.exception("The MQTT client failed")
                cause = f"the MQTT client failed: {error!r}"
            since_s = self._connected_at_s
            delay_s = backoff.delay_s(None if since_s is None else time.monotonic() - since_s)
            if cause == CLOSED:
                cause += self._likely_cause(backoff.short_connections)
            cause = f"{self.config.address}: {cause}"
            if cause != self.last_error:
                log.warning("No connection to %s", cause)
            self.last_error = cause
            if since_s is not None:
                self._call(self._on_disconnect, cause)
            self._stopping.wait(delay_s)

    def _likely_cause(self, short_connections: int) -> str:
        """Mosquitto 2.0 says nothing that paho reads of a taken id or of an oversized message."""
        oversized = self._largest_sent_bytes > self._largest_answered_bytes
        self._closed_on_size = self._closed_on_size + 1 if oversized else 0
        if self._closed_on_size >= _CLOSES_TO_SUSPECT_SIZE:
            size = self._largest_sent_bytes
            return f"; this keeps happening: is a message of {size} bytes over the broker's limit?"
        if not oversized and short_connections >= _SHORT_CONNECTIONS_TO_SUSPECT:
            return f"; this keeps happening: is the client id {self.client_id} used twice?"
        return ""

    def _run_link(self) -> None:
        link = self._new_link()
        try:
            link.open()
            deadline_s = time.monotonic() + 2 * CONNECT_TIMEOUT_S
            while not self._stopping.is_set():
                if not self.connected and time.monotonic() > deadline_s:
                    raise LinkError("the broker does not answer")
                events = link.poll(self._send_waiting(link))
                for event in events:
                    self._handle(link, event)
                if self._linger_s and 0 < len(events) < _FEW_EVENTS and not self._waiting:
                    time.sleep(self._linger_s)
        finally:
            with self._changed:
                was_connected, self._link = self.connected, None
                self._waiting.clear()
                self._waiting_bytes = self._in_flight = 0
                self._changed.notify_all()
            link.close(cleanly=was_connected and self._stopping.is_set())

    def _new_link(self) -> Link:
        # Each library costs memory and start-up time, so only the chosen one is loaded.
        if self.config.transport == "aws":
            from bms_core.io.mqtt.aws_link import AwsLink

            return AwsLink(self.config, self.client_id, self._will, self._session_expiry_s)
        from bms_core.io.mqtt.paho_link import PahoLink

        return PahoLink(self.config, self.client_id, self._will, self._session_expiry_s)

    def _send_waiting(self, link: Link) -> float:
        """Send what the window and the pace allow, and say how long there is nothing to do."""
        window = min(self._limits.receive_maximum or MAX_IN_FLIGHT, MAX_IN_FLIGHT)
        largest = self._limits.maximum_packet_bytes
        for _ in range(MAX_IN_FLIGHT):
            if not self._waiting or self._in_flight >= window:
                return _TICK_S
            if wait_s := self._pacer.wait_s(time.monotonic()):
                return min(wait_s, _TICK_S)
            message = self._waiting[0]
            size = len(message.payload) + len(message.topic.encode()) + _HEADER_BYTES
            fits = largest is None or size <= largest
            if fits:
                self._pacer.spend(size, time.monotonic())
                link.send(message)
                if message.qos:
                    self._largest_sent_bytes = max(self._largest_sent_bytes, len(message.payload))
            else:
                self._refuse(Refusal(message, f"over the broker's {largest} bytes", too_large=True))
            with self._changed:
                self._in_flight += message.qos if fits else 0
                self._waiting.popleft()
                self._waiting_bytes -= len(message.payload)
                self._changed.notify_all()
        return 0

    def _handle(self, link: Link, event: Event) -> None:
        match event:
            case Message():
                self._call(self._on_message, event)
            case Answered(message, code):
                size = len(message.payload)
                self._largest_answered_bytes = max(self._largest_answered_bytes, size)
                if code >= FIRST_FAILURE_CODE:
                    self._refuse(Refusal(message, reason_text(code)))
                elif message.topic == self._refused_topic:
                    self._refused_topic = self.last_error = None
                with self._changed:
                    self._in_flight -= 1
                    self._changed.notify_all()
            case Connected():
                self._limits = event
                if self._subscriptions:
                    link.subscribe(self._subscriptions, self._subscription_qos)
                else:
                    self._ready(link)
            case Subscribed(codes):
                for name, code in zip(self._subscriptions, codes, strict=False):
                    if code >= FIRST_FAILURE_CODE:
                        raise LinkError(f"cannot subscribe to {name}: {reason_text(code)}")
                self._ready(link)

    def _ready(self, link: Link) -> None:
        log.info("Connected to %s as %s", self.config.address, self.client_id)
        self._connected_at_s = time.monotonic()
        self.connections += 1
        self.last_error = None
        with self._changed:
            self._link = link
            self._changed.notify_all()
        self._call(self._on_connect)

    def _refuse(self, refusal: Refusal) -> None:
        cause = f"{self.config.address} refused {refusal.message.topic}: {refusal.reason}"
        if cause != self.last_error:
            log.warning("%s", cause)
        self.last_error, self._refused_topic = cause, refusal.message.topic
        self._call(self._on_refused, refusal)

    def _call(self, callback: Callable[..., object] | None, *arguments: object) -> None:
        try:
            if callback:
                callback(*arguments)
        except Exception:
            log.exception("An MQTT callback failed")
