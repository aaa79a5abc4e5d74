"""Messages on their way from the connections' threads to the one that stores them."""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, repeat, zip_longest
from typing import NamedTuple

from bms_core.io.mqtt import Message
from bms_core.wire.batch import declared_samples
from bms_core.wire.topics import Channel
from cloud.store import now_ms
from cloud.store.refusals import SERVICE

_PACK_LEVEL = 2  # in cloudbms/v1/PACK/up/...
_GROUP_MESSAGES = 500
_GROUP_BYTES = 2**20
_GROUP_SAMPLES = 50_000  # 3 MB when unpacked
_MAX_WAITING = 50_000
_MAX_WAITING_BYTES = 64 * 2**20
# Four times the widest window that a gateway can be given.
_MAX_OF_A_PACK = 2000
_MAX_BYTES_OF_A_PACK = 4 * 2**20
# When the inbox is full, a pack that has nothing in it may still use this much more.
_RESERVE = 1.25
_TURN_MESSAGES = 64  # a gateway's usual window
_TURN_SAMPLES = 15_000
_TURN_S = 0.025
_USUAL_SAMPLES = 1000  # A batch of a minute at 10 Hz has 600.
_MAX_NAMED = 1000
_LOOK_S = 0.01
_FLOOD_MESSAGES = 20  # in that time
_MAX_HOLD_MS = 1000
_FLOOD_HOLD_S = 0.1  # once a message has waited that long
# A commit costs as much as twenty messages, so in a large fleet they wait a little to share one.
_WORTH_A_COMMIT = 200
_WAIT_A_PACK_S = 0.01
_MAX_WAIT_S = 0.25


class Received(NamedTuple):
    message: Message
    received_ms: int


@dataclass
class _Queue:
    waiting: deque[Received] = field(default_factory=deque)
    size_bytes: int = 0


def _samples(message: Message) -> int:
    return declared_samples(message.payload) if message.topic.endswith(Channel.TELEMETRY) else 0


class Inbox:
    """Packs take turns, and each pack's messages stay together and in order.

    A pack has one turn in a group, shorter if its messages are costly, and a limited share of the
    room. So it delays the others by one turn at most. And the further behind we are, the more
    batches share one update of their pack and one acknowledgement, which speeds us up.

    New ids and unusually long batches share every other turn, however many of them there are.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._by_pack: dict[str, _Queue] = {}
        self._known: set[str] = set()
        self._lines: list[deque[str]] = [deque(), deque()]  # of unusual and of usual packs
        self._count = self._bytes = self._arrived = self._arrived_at_look = 0
        self._dropped: Counter[str] = Counter()
        self._short_turns: dict[str, int] = {}
        self._packs_in_last_group = 0
        self._holds_result = False

    def put(self, message: Message) -> None:
        pack_id = "".join(message.topic.split("/")[_PACK_LEVEL : _PACK_LEVEL + 1])
        with self._changed:
            self._arrived += 1
            queue = self._by_pack.get(pack_id)
            fullness = max(self._count / _MAX_WAITING, self._bytes / _MAX_WAITING_BYTES)
            if queue and (
                len(queue.waiting) >= _MAX_OF_A_PACK or queue.size_bytes >= _MAX_BYTES_OF_A_PACK
            ):
                self._dropped[pack_id if len(self._dropped) < _MAX_NAMED else SERVICE] += 1
            elif fullness >= (1 if queue else _RESERVE):
                self._dropped[SERVICE] += 1
            else:
                if queue is None:
                    queue = self._by_pack[pack_id] = _Queue()
                    usual = pack_id in self._known and _samples(message) <= _USUAL_SAMPLES
                    self._lines[usual].append(pack_id)
                queue.waiting.append(Received(message, now_ms()))
                queue.size_bytes += len(message.payload)
                self._bytes += len(message.payload)
                self._count += 1
                is_result = message.topic.endswith(Channel.RESULT)
                self._holds_result |= is_result
                if is_result or self._count in (1, _WORTH_A_COMMIT):
                    self._changed.notify()

    def take(self, timeout_s: float) -> tuple[list[Received], Counter[str]]:
        """A group of messages, and by pack how many found no room since the last call."""
        with self._changed:
            if self._changed.wait_for(lambda: self._count, timeout_s):
                wait_s = min((self._packs_in_last_group - 1) * _WAIT_A_PACK_S, _MAX_WAIT_S)
                self._changed.wait_for(self._is_worth_a_commit, wait_s)
        self._wait_for_a_lull()
        group: list[Received] = []
        with self._changed:
            floor, samples = self._bytes - _GROUP_BYTES, 0
            self._packs_in_last_group, self._holds_result = 0, False
            turns = zip_longest(*(repeat(line, len(line)) for line in self._lines))
            for line in filter(None, chain.from_iterable(turns)):
                full = len(group) >= _GROUP_MESSAGES or samples >= _GROUP_SAMPLES
                if full or self._bytes <= floor:
                    break
                pack_id = line.popleft()
                queue = self._by_pack[pack_id]
                self._packs_in_last_group += 1
                turn = self._short_turns.get(pack_id, _TURN_MESSAGES)
                end, most = min(len(group) + turn, _GROUP_MESSAGES), samples + _TURN_SAMPLES
                while queue.waiting and len(group) < end and samples < most and self._bytes > floor:
                    group.append(queue.waiting.popleft())
                    message = group[-1].message
                    queue.size_bytes -= len(message.payload)
                    self._bytes -= len(message.payload)
                    samples += _samples(message)
                if queue.waiting:
                    line.append(pack_id)
                else:
                    del self._by_pack[pack_id]
            self._count -= len(group)
            dropped, self._dropped = self._dropped, Counter()
        return group, dropped

    def waiting_packs(self) -> list[str]:
        with self._changed:
            return list(self._by_pack)

    def discard(self, pack_ids: Iterable[str]) -> int:
        """Throw these packs' messages away, and say how many there were."""
        with self._changed:
            queues = [queue for name in pack_ids if (queue := self._by_pack.pop(name, None))]
            self._lines = [deque(filter(self._by_pack.get, line)) for line in self._lines]
            count = sum(len(queue.waiting) for queue in queues)
            self._count -= count
            self._bytes -= sum(queue.size_bytes for queue in queues)
        return count

    def note_stored(self, pack_ids: Iterable[str]) -> None:
        self._known.update(pack_ids)

    def note_costs(self, costs_s: Mapping[str, float]) -> None:
        """The time that a message of each pack took to store. Call it on the thread that takes."""
        for pack_id, cost_s in costs_s.items():
            if cost_s * _TURN_MESSAGES > _TURN_S:
                self._short_turns[pack_id] = max(int(_TURN_S / cost_s), 1)
            else:
                self._short_turns.pop(pack_id, None)
        if len(self._short_turns) > _MAX_WAITING:
            self._short_turns.clear()

    def _is_worth_a_commit(self) -> bool:
        """Somebody is waiting for the result of a command."""
        return self._count >= _WORTH_A_COMMIT or self._holds_result

    def _wait_for_a_lull(self) -> None:
        """A flood means a queue at the broker. It is better held here, sorted by pack."""
        with self._changed:
            heads = [self._by_pack[line[0]].waiting[0] for line in self._lines if line]
        first_ms = min((head.received_ms for head in heads), default=0)
        until_s = time.monotonic() + _FLOOD_HOLD_S
        while self._arrived - self._arrived_at_look >= _FLOOD_MESSAGES:
            self._arrived_at_look = self._arrived
            # However much waits here, the readers get some time: a sound pack may be in that queue.
            if time.monotonic() > until_s and not 0 <= now_ms() - first_ms < _MAX_HOLD_MS:
                return
            time.sleep(_LOOK_S)
        self._arrived_at_look = self._arrived
