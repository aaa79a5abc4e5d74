"""Each pack's timeline: where its device time lies in Unix time. No database is involved here.

Samples are stored by device time, in stretches. A stretch is part of one boot over which the device
clock ran on, and one straight line maps it to Unix time, so order and spacing within it always
hold. Better evidence moves the line and rewrites no sample:

- The gateway's clock is trusted when it agrees with ours, or is synchronised and not ahead of ours.
- Without it, the present run's data is dated by how far its status shows that clock to be from
  ours, or else by its receipt. The backlog of earlier runs fits between its neighbours.
- A guess that live data proves wrong is moved to the present.
- Small differences from a trusted clock are the device's drift, and tilt the line.
- A leap forward means that the device slept, and starts a new stretch.
- A leap back is ignored: the gateway's clock stepped, or a simulation runs faster than real time.
- A device clock that jumps a day past every other clock also starts a new stretch.
- Stretches of one boot or one stream keep their order and never overlap.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bms_core.signals import Floats
from bms_core.wire.batch import Batch
from bms_core.wire.samples import COLUMNS
from cloud.store.packs import StatusSummary

_LIVE_MS = 10_000
_FRESH_MS = 15_000
_BRIEF_MS = 900_000
_AHEAD_MS = 60_000
_TOLERANCE_MS = 2000
_LEAP_MS = 30_000
_JUMP_MS = 86_400_000
_MAX_DEVICE_MS = COLUMNS["time_s"][1] * 1000
_MAX_DRIFT = 0.02
_UNHEARD_DRIFT = 0.001


class ClockObservation(NamedTuple):
    """The device times of one batch, and what the clocks say about the last of them."""

    stream: int
    boot_id: int
    seq: int
    first_ms: int
    last_ms: int
    wall_ms: int
    received_ms: int
    trusted: bool
    dated_ms: int | None  # by our clock; None for a batch of an earlier run
    surely_live: bool


def sight(
    batch: Batch, received_ms: int, status: StatusSummary | None, status_ms: int | None
) -> ClockObservation | None:
    """None for a batch that holds nothing with a time. We received `status` at `status_ms`."""
    if len(batch.samples):
        time_s = batch.samples.table[0]
        first_ms, last_ms = round(time_s.item(0) * 1000), round(time_s.item(-1) * 1000)
    elif batch.extras.snapshots and batch.extras.snapshots[-1].time_ms <= _MAX_DEVICE_MS:
        first_ms = last_ms = batch.extras.snapshots[-1].time_ms
    else:
        return None
    wall_ms = batch.wall_ms + last_ms - first_ms
    ahead_ms = wall_ms - received_ms
    trusted = abs(ahead_ms) <= _LIVE_MS or (batch.clock_synced and ahead_ms <= _AHEAD_MS)
    times = first_ms, last_ms, wall_ms, received_ms
    dating = _date(batch, wall_ms, received_ms, status, status_ms)
    return ClockObservation(batch.stream, batch.boot_id, batch.seq, *times, trusted, *dating)


def _date(
    batch: Batch,
    wall_ms: int,
    received_ms: int,
    status: StatusSummary | None,
    status_ms: int | None,
) -> tuple[int | None, bool]:
    """When a batch of the gateway's present run ended, and whether that was surely just now."""
    if status is None:
        return received_ms, False
    named = status.session in (None, batch.stream)
    sent_s = status.sent_unix_s
    if sent_s is None or status_ms is None or status.clock_synced != batch.clock_synced:
        return received_ms if named else None, False
    dated_ms = round(min(max(wall_ms + status_ms - 1000 * sent_s, 0), received_ms + _AHEAD_MS))
    fresh = abs(received_ms - dated_ms) <= _FRESH_MS
    if named:
        # Without a wall time there is nothing to correct.
        return min(dated_ms, received_ms) if batch.wall_ms else received_ms, fresh
    # In the first release the session is not the stream, so the time has to tell. A clock that
    # fell back at a power cut can make a backlog look fresh, so it is sure only if none waits.
    return min(dated_ms, received_ms) if fresh else None, fresh and (status.spool_batches or 0) <= 1


@dataclass(eq=False)
class ClockSegment:
    id: int
    pack_id: str
    boot_id: int
    stream: int  # this and last_seq are those of the last batch
    last_seq: int
    first_ms: int
    last_ms: int
    anchor_ms: int
    anchor_unix_ms: int
    drift: float
    trusted: bool
    settings_version: int = -1  # of the last batch
    first_sample: int | None = None
    next_sample: int | None = None  # the number after the last

    def unix_ms(self, device_ms: int) -> int:
        return self.anchor_unix_ms + round((device_ms - self.anchor_ms) * (1 + self.drift))

    def all_unix_ms(self, device_ms: Floats) -> Floats:
        return self.anchor_unix_ms + np.rint((device_ms - self.anchor_ms) * (1 + self.drift))

    def device_ms(self, unix_ms: int) -> int:
        return self.anchor_ms + round((unix_ms - self.anchor_unix_ms) / (1 + self.drift))

    @property
    def start_ms(self) -> int:
        return self.unix_ms(self.first_ms)

    @property
    def end_ms(self) -> int:
        return self.unix_ms(self.last_ms)

    def is_continued_by(self, seen: ClockObservation) -> bool:
        follows = self.boot_id == seen.boot_id and seen.first_ms >= self.last_ms
        jumped = min(
            seen.last_ms - self.last_ms,
            self.unix_ms(seen.last_ms) - max(seen.wall_ms, seen.received_ms),
        )
        return follows and jumped <= _JUMP_MS and not self._leaps(seen, 1)

    def lag_ms(self, seen: ClockObservation) -> int:
        """How far live data shows a guessed time to lie in the past; 0 if it is near enough."""
        if self.trusted or seen.trusted or not seen.surely_live or seen.dated_ms is None:
            return 0
        lag_ms = seen.dated_ms - self.unix_ms(seen.last_ms)
        return lag_ms if abs(lag_ms) > _LEAP_MS and seen.last_ms >= self.last_ms else 0

    def takes(self, seen: ClockObservation) -> bool:
        """Whether a batch lies within this stretch, or next to it with no leap between."""
        if self.boot_id != seen.boot_id or seen.first_ms >= self.last_ms:
            return self.is_continued_by(seen)
        if self.has_boot_id_reused_by(seen):
            return False
        return seen.first_ms >= self.first_ms or not self._leaps(seen, -1)

    def has_boot_id_reused_by(self, seen: ClockObservation) -> bool:
        """For a batch of earlier device times: whether its boot began after this stretch."""
        if self.stream == seen.stream:
            return seen.seq > self.last_seq
        booted_ms = seen.wall_ms - seen.last_ms
        return self._leaps(seen, 1) and booted_ms > self.end_ms - _TOLERANCE_MS

    def extend(self, seen: ClockObservation) -> None:
        error_ms = self._error_ms(seen)
        if seen.trusted and not self.trusted:
            self.trusted = True
            self.anchor_ms, self.anchor_unix_ms = seen.last_ms, seen.wall_ms
        elif seen.trusted and _TOLERANCE_MS < abs(error_ms) <= self._leap_ms(seen):
            drift = self.drift + error_ms / max(seen.last_ms - self.anchor_ms, 1)
            if seen.last_ms > self.last_ms and abs(drift) <= _MAX_DRIFT:
                self.drift = drift
        self.first_ms = min(self.first_ms, seen.first_ms)
        if seen.last_ms >= self.last_ms:
            self.stream, self.last_seq, self.last_ms = seen.stream, seen.seq, seen.last_ms

    def follow(self, earlier: "ClockSegment") -> None:
        self.anchor_unix_ms += max(0, earlier.end_ms + 1 - self.start_ms)

    def _leaps(self, seen: ClockObservation, direction: int) -> bool:
        both_trusted = self.trusted and seen.trusted
        return both_trusted and direction * self._error_ms(seen) > self._leap_ms(seen)

    def _error_ms(self, seen: ClockObservation) -> int:
        return seen.wall_ms - self.unix_ms(seen.last_ms)

    def _leap_ms(self, seen: ClockObservation) -> float:
        return _LEAP_MS + _UNHEARD_DRIFT * abs(seen.first_ms - self.last_ms)


def takers(stretches: list[ClockSegment], seen: ClockObservation) -> list[ClockSegment]:
    """Those that a batch can join, oldest first. None may grow across another of its boot."""
    of_boot = [stretch for stretch in stretches if stretch.boot_id == seen.boot_id]
    of_boot.sort(key=lambda stretch: stretch.start_ms)
    barred = set()
    for earlier, later in pairwise(of_boot):
        if earlier.last_ms <= later.first_ms <= seen.first_ms:
            barred.add(earlier)
        elif seen.first_ms < earlier.last_ms <= later.first_ms:
            barred.add(later)
    return [stretch for stretch in of_boot if stretch not in barred and stretch.takes(seen)]


def place(pack_id: str, stretches: list[ClockSegment], seen: ClockObservation) -> ClockSegment:
    """Find a batch its stretch, and move others to make room. A new one is added with id 0."""
    stretches.sort(key=lambda stretch: stretch.start_ms)
    if fitting := takers(stretches, seen):
        begun = [stretch for stretch in fitting if stretch.first_ms <= seen.first_ms]
        stretch = begun[-1] if begun else fitting[0]
    else:
        stretch = _begin(pack_id, stretches, seen)
    stretch.extend(seen)
    lag_ms = stretch.lag_ms(seen)
    # A long stretch that is the newest may lag because its device slept; its past is then right.
    slept = lag_ms > 0 and stretch.last_ms - stretch.first_ms > _BRIEF_MS
    if lag_ms and not (slept and stretch.end_ms >= max(each.end_ms for each in stretches)):
        stretch.anchor_unix_ms += lag_ms
        stretches.remove(stretch)
        stretches.append(stretch)

    # Guesses give way to what follows them, and then everything to what precedes it.
    index = stretches.index(stretch)
    for later, earlier in pairwise(reversed(stretches[: index + 2])):
        if not earlier.trusted:
            earlier.anchor_unix_ms -= max(0, earlier.end_ms + 1 - later.start_ms)
    last_of_boot: dict[int, ClockSegment] = {}
    for earlier, later in pairwise(stretches):
        last_of_boot[earlier.boot_id] = earlier
        if earlier.stream == later.stream or not later.trusted:
            later.follow(earlier)
        if later.boot_id in last_of_boot:
            later.follow(last_of_boot[later.boot_id])
    return stretch


def _begin(pack_id: str, stretches: list[ClockSegment], seen: ClockObservation) -> ClockSegment:
    same_stream = [(n, s) for n, s in enumerate(stretches) if s.stream == seen.stream]
    earliest = max((n + 1 for n, s in same_stream if s.last_seq < seen.seq), default=0)
    latest = min((n for n, s in same_stream if s.last_seq > seen.seq), default=len(stretches))

    end_ms, live = seen.wall_ms, False
    if not seen.trusted and seen.dated_ms is not None and latest == len(stretches):
        end_ms, live = seen.dated_ms, True
    elif not seen.trusted:
        # A clock that says it is before everything we know has never been set.
        unset = not stretches or seen.wall_ms < stretches[0].start_ms
        end_ms = seen.received_ms if unset else min(seen.wall_ms, seen.received_ms)
        latest = min(latest, max(len(stretches) - 1, 0)) if unset else latest
    length_ms = seen.last_ms - seen.first_ms
    index = sum(stretch.start_ms <= end_ms - length_ms for stretch in stretches)
    if live or (latest == len(stretches) and end_ms >= seen.received_ms - _AHEAD_MS):
        index = latest  # live data follows all else, also a simulation that ran into the future
    index = _in_order_of_boot(max(earliest, min(index, latest)), stretches, seen)
    if index and (stretches[index - 1].trusted or not (seen.trusted or live)):
        end_ms = max(end_ms, stretches[index - 1].end_ms + 1 + length_ms)
    stretch = ClockSegment(
        id=0,
        pack_id=pack_id,
        boot_id=seen.boot_id,
        stream=seen.stream,
        last_seq=seen.seq,
        first_ms=seen.first_ms,
        last_ms=seen.last_ms,
        anchor_ms=seen.last_ms,
        anchor_unix_ms=end_ms,
        drift=0.0,
        trusted=seen.trusted,
    )
    stretches.insert(index, stretch)
    return stretch


def _in_order_of_boot(index: int, stretches: list[ClockSegment], seen: ClockObservation) -> int:
    """Within a boot, the device's clock knows the order better than any other."""
    of_boot = [(n, s) for n, s in enumerate(stretches) if s.boot_id == seen.boot_id]
    before = [n for n, s in of_boot if s.last_ms <= seen.first_ms or s.has_boot_id_reused_by(seen)]
    earliest = max(before, default=-1) + 1
    return min([max(index, earliest), *(n for n, _ in of_boot if n >= earliest)])
