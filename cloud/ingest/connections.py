"""One process's members of the shared subscription, and how many it should have.

AWS IoT Core delivers 100 messages a second to a connection, and lets 100 connections share a
subscription. So the processes split the fleet's needs, and open more while a backlog comes in.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from bms_core.io.mqtt import BrokerConfig, Message, Transport
from bms_core.wire.topics import EVERY_UPLINK
from cloud.ingest.config import IngestConfig
from cloud.store import Store
from cloud.store.leases import acquire_lease, count_leases, release_lease
from cloud.store.packs import count_packs
from cloud.store.polling import DATABASE_TROUBLE, Loop

log = logging.getLogger(__name__)

# A batch every 5 s and a status now and then. Half of each connection is left for backlog.
_MESSAGES_PER_PACK_S = 0.25
_USABLE_SHARE = 0.5
_BUSY_SHARE = 0.7
_CALM_SHARE = 0.2
_CALM_S = 600.0
# The rest of AWS's 100 is for a process that starts before the others have made room.
MOST_MEMBERS = 90
RESIZE_EVERY_S = 2.0
_LEASE = "ingest "
_LEASE_S = 20.0
_SESSION_EXPIRY_S = 30
LINGER_S = 0.02


def connections_for(packs: int, messages_per_s: float | None, processes: int = 1) -> int:
    """How many connections each process needs, where the broker limits the rate of each."""
    if messages_per_s is None:
        return 1
    needed = packs * _MESSAGES_PER_PACK_S / (_USABLE_SHARE * messages_per_s)
    return min(math.ceil(max(needed, 2) / processes), _most(processes))


def _most(processes: int) -> int:
    return max(MOST_MEMBERS // processes, 1)


class Connections:
    """`transports` is replaced and never changed, so other threads may read it."""

    def __init__(
        self,
        store: Store,
        broker: BrokerConfig,
        config: IngestConfig,
        name: str,
        on_message: Callable[[Message], object],
    ) -> None:
        self.transports: list[Transport] = []
        self._store = store
        self._broker = broker
        self._config = config
        self._name = name
        self._on_message = on_message
        self._opened = self._received = self._counted = 0
        self._counted_s = self._calm_since_s = time.monotonic()
        self._for_backlog = 0
        self._warned = False

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(self._keep, 0)
            if self._broker.publishes_per_s:
                stack.callback(self._leave)
                self._resize()
                stack.enter_context(Loop("Sizing the connections", self._resize, RESIZE_EVERY_S))
            else:
                self._keep(self._config.connections or 1)
            yield

    def _resize(self) -> None:
        with self._store.write() as connection:
            acquire_lease(connection, _LEASE + self._name, self._name, _LEASE_S)
            processes, packs = count_leases(connection, _LEASE), count_packs(connection)
        most = _most(processes)
        if asked := self._config.connections:
            self._keep(min(asked, most) if self._broker.is_aws else asked)
            if len(self.transports) < asked and not self._warned:
                self._warned = True
                log.warning("AWS leaves room for %d of ingest.connections = %d", most, asked)
        else:
            self._follow_traffic()
            usual = connections_for(packs, self._broker.publishes_per_s, processes)
            self._keep(min(max(usual, self._for_backlog), most))

    def _follow_traffic(self) -> None:
        now_s, received = time.monotonic(), self._received
        connected = sum(transport.connected for transport in self.transports)
        if not connected or now_s - self._counted_s < RESIZE_EVERY_S / 2:
            return
        room = (now_s - self._counted_s) * connected * (self._broker.publishes_per_s or 1)
        share = (received - self._counted) / room
        self._counted, self._counted_s = received, now_s
        if share > _BUSY_SHARE:
            self._for_backlog = 2 * connected
        if share > _CALM_SHARE:
            self._calm_since_s = now_s
        elif now_s - self._calm_since_s > _CALM_S:
            self._for_backlog, self._calm_since_s = self._for_backlog // 2, now_s

    def _keep(self, count: int) -> None:
        self.transports, spare = self.transports[:count], self.transports[count:]
        for transport in spare:
            transport.stop()
        while len(self.transports) < count:
            self.transports = [*self.transports, self._open()]

    def _open(self) -> Transport:
        # AWS keeps what is over its rate for later only at QoS 1, and only if a member has a
        # persistent session. Elsewhere a PUBACK is work for nothing: we acknowledge end to end.
        persistent = self._broker.is_aws and not self.transports
        self._opened += 1
        return Transport(
            self._broker,
            f"cloudbms.ingest.{self._name}.{self._opened - 1}",
            subscriptions=[f"$share/{self._config.share_group}/{EVERY_UPLINK}"],
            subscription_qos=1 if self._broker.publishes_per_s else 0,
            session_expiry_s=_SESSION_EXPIRY_S if persistent else 0,
            linger_s=LINGER_S,
            on_message=self._take,
        ).start()

    def _take(self, message: Message) -> None:
        self._received += 1  # Threads may lose a count now and then, which does no harm.
        self._on_message(message)

    def _leave(self) -> None:
        with suppress(*DATABASE_TROUBLE), self._store.write() as connection:
            release_lease(connection, _LEASE + self._name, self._name)
