"""Ingest: take messages from the broker, commit them in groups, and only then acknowledge.

Whatever is dropped here or lost in a crash was never acknowledged, so its gateway sends it again.
"""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter

from sqlalchemy import select

from bms_core.io.mqtt import BrokerConfig, Transport
from bms_core.io.mqtt.transport import MAX_WAITING
from bms_core.wire.batch import Batch, decode_each
from bms_core.wire.limits import WireError
from bms_core.wire.messages import CommandResult, Status
from bms_core.wire.topics import Channel, parse_topic, topic
from cloud.ingest.config import IngestConfig
from cloud.ingest.connections import Connections
from cloud.ingest.inbox import Inbox, Received
from cloud.store import Store, now_ms
from cloud.store.allowances import Allowance, IntakeLimits
from cloud.store.counters import add_counts
from cloud.store.intake import Arrival, store_arrivals
from cloud.store.lists import is_among
from cloud.store.packs import find_pack
from cloud.store.polling import DATABASE_TROUBLE, Loop, RateLimitedLogger
from cloud.store.refusals import SERVICE, Reason, add_refusals
from cloud.store.schema import packs

_IDLE_S = 0.1
_ACK_WAIT_S = 0.1
_CROWD = 100  # waiting packs; fewer than this hold nobody up
# A month offline with 30 starts a day fits, and so does a pack that starts once a minute for ever.
_BOOTS_AT_ONCE = 1000
_BOOTS_PER_S = 1 / 60


class Ingest:
    def __init__(self, store: Store, broker: BrokerConfig, config: IngestConfig, name: str) -> None:
        self.loop = Loop("Ingest", self._step, config.commit_interval_s)
        self._store = store
        self._config = config
        self._inbox = Inbox()
        self._connections = Connections(store, broker, config, name, self._inbox.put)
        self._unstored: deque[list[Arrival]] = deque()
        self._limits = IntakeLimits(
            new_packs=Allowance(config.new_packs_per_hour, config.new_packs_per_hour / 3600),
            boots=Allowance(_BOOTS_AT_ONCE, _BOOTS_PER_S),
        )
        self._dropped: Counter[str] = Counter()
        self._unstorable = 0
        self._malformed = RateLimitedLogger()
        self._failed = RateLimitedLogger()

    @property
    def transports(self) -> list[Transport]:
        return self._connections.transports

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._connections.running(), self.loop:
            yield

    def _step(self) -> None:
        """If the database is down this raises, and the same group is tried again."""
        if not self._unstored:
            self._turn_strangers_away()
            group, dropped = self._inbox.take(_IDLE_S)
            self._dropped += dropped
            if group:
                self._unstored.append(self._decode(group))
        while self._unstored:
            self._store_next()
        if self._dropped or self._unstorable:
            self._count_losses()

    def _turn_strangers_away(self) -> None:
        """Unknown ids that would be refused anyway must not each have a turn before real packs."""
        if self._limits.new_packs.left() >= 1:
            return
        if len(waiting := self._inbox.waiting_packs()) < _CROWD:
            return
        with self._store.read() as connection:
            names = [name for name in waiting if name.isascii() and name.isprintable()]
            known = connection.scalars(select(packs.c.id).where(is_among(packs.c.id, names))).all()
        if count := self._inbox.discard(set(waiting).difference(known)):
            with self._store.write() as connection:
                add_refusals(connection, {(SERVICE, Reason.NEW_PACKS): count}, now_ms())
                add_counts(connection, {"messages_refused": count})

    def _count_losses(self) -> None:
        with self._store.write() as connection:
            refused: Counter[tuple[str, Reason]] = Counter()
            for pack_id, count in self._dropped.items():
                sender = pack_id if find_pack(connection, pack_id) else SERVICE
                refused[sender, Reason.FLOOD] += count
            add_refusals(connection, refused, now_ms())
            counts = {
                "messages_dropped": self._dropped.total(),
                "messages_failed": self._unstorable,
            }
            add_counts(connection, counts)
        self._dropped, self._unstorable = Counter(), 0

    def _store_next(self) -> None:
        group = self._unstored[0]
        costs_s: dict[str, float] = {}
        try:
            with self._store.write() as connection:
                acks = store_arrivals(
                    connection, group, self._config.offline_after_s, self._limits, costs_s
                )
        except DATABASE_TROUBLE:
            raise
        except Exception as error:
            # Halve the group until the message at fault stands alone, and store all the others.
            self._unstored.popleft()
            if half := len(group) // 2:
                self._unstored.extendleft([group[half:], group[:half]])
            else:
                self._unstorable += 1
                self._failed.warn(f"A message from {group[0].pack_id} could not be stored", error)
            return
        self._unstored.popleft()
        self._inbox.note_costs(costs_s)
        self._inbox.note_stored(pack_id for pack_id, _ in acks)
        connected = [transport for transport in self.transports if transport.connected]
        for pack_id, ack in acks if connected else ():
            least_busy = min(connected, key=attrgetter("pending"))
            if least_busy.pending >= MAX_WAITING:
                least_busy.flush(_ACK_WAIT_S)
            # QoS 0: the next acknowledgement, or that of a repeat, makes up for a lost one.
            least_busy.publish(topic(pack_id, Channel.ACK), ack.encode(), qos=0)

    def _decode(self, group: list[Received]) -> list[Arrival]:
        payloads = [each.payload for each, _ in group if each.topic.endswith(Channel.TELEMETRY)]
        batches = dict(zip(payloads, decode_each(payloads), strict=True))
        arrivals = []
        for message, received_ms in group:
            pack_id = ""
            try:
                pack_id, channel = parse_topic(message.topic)
                parsed = _parse(channel, message.payload, batches)
                arrivals.append(Arrival(pack_id, parsed, message.payload, received_ms))
            except Exception as error:
                self._malformed.warn(f"Skipped a message on {message.topic!r:.99}: {str(error)!r}")
                arrivals.append(Arrival(pack_id, WireError(str(error)), b"", received_ms))
        return arrivals


def _parse(
    channel: Channel, payload: bytes, batches: dict[bytes, Batch | WireError]
) -> Batch | Status | CommandResult:
    match channel:
        case Channel.TELEMETRY:
            if isinstance(batch := batches[payload], WireError):
                raise WireError(str(batch))
            return batch
        case Channel.STATUS:
            # An empty payload clears the retained status of a gateway that is gone for good.
            return Status.decode(payload) if payload else Status(online=False)
        case Channel.RESULT:
            return CommandResult.decode(payload)
    raise WireError(f"gateways do not send on {channel}")
