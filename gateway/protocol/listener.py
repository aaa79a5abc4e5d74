"""The gateway's end of the protocol: the master's frames in, events out.

A sample's frames carry only the low bits of its number and time. While each sample follows the
one before, that is enough. After a start, a lost frame or a silence, samples are held until a
report gives the whole numbers, and are then counted back from it. A sample whose place is in
doubt is dropped and counted.
"""

from collections import Counter
from collections.abc import Sequence

from bms_core.control.events import Alarms, Epoch, Event, Report, Sample
from bms_core.wire.batch import Cells
from gateway.protocol import frames, groups
from gateway.protocol.frames import COUNTER_MASK, LONG_STEP, TIME_MASK, FrameError

_Pair = tuple[bytes, bytes]  # A measurement and its estimate.

MAX_HELD = 4000
# A hole of lost samples is counted across only if it is too small to hide a wrapped counter.
_MAX_HOLE_SAMPLES = 32
_MAX_HOLE_MS = 60_000
_MAX_TIME_MS = 4 * 10**12


class Listener:
    def __init__(self, counters: Counter[str] | None = None) -> None:
        self.counters: Counter[str] = Counter() if counters is None else counters
        self.problem: str | None = None
        self._epoch: Epoch | None = None
        self._next_sample = 0
        self._time_ms = 0
        self._in_step = False
        self._measured: bytes | None = None
        self._held: list[_Pair] = []
        self._held_before_report = 0
        self._reports = groups.GroupReader()
        self._sweeps: dict[int, list[int | None]] = {can_id: [] for can_id in frames.CELL_LAYOUTS}
        self._temperatures_c: tuple[float | None, ...] = ()

    @property
    def wants_report(self) -> bool:
        return not self._in_step

    def lose_track(self) -> None:
        """Frames may have been missed, so trust no counter until the next report."""
        self._in_step = False
        self._measured = None

    def feed(self, can_id: int, data: bytes) -> Sequence[Event]:
        """Take any frame with an 11-bit id. Those that are not the master's are ignored."""
        if can_id not in frames.MASTER_IDS:
            return ()
        try:
            if len(data) != frames.FRAME_BYTES:
                raise FrameError("a frame is not 8 bytes long")
            if can_id == frames.MEASUREMENT:
                self._measured = data
                return ()
            if can_id == frames.ESTIMATE:
                return self._sample(data)
            if can_id == frames.REPORT:
                return self._report(data)
            if can_id == frames.REJECTION:
                return (groups.read_rejection(data),)
            if can_id == frames.ALARMS:
                return (Alarms(frames.read_alarms(data)),)
            return self._cells(can_id, data)
        except FrameError:
            self.counters["frames_malformed"] += 1
            return ()

    def _sample(self, estimated: bytes) -> Sequence[Event]:
        measured, self._measured = self._measured, None
        if measured is None or measured[0] != estimated[0]:
            raise FrameError("an estimate without its measurement")
        return self._follow(measured, estimated)

    def _follow(self, measured: bytes, estimated: bytes) -> Sequence[Event]:
        number, word = self._next_sample, int.from_bytes(estimated, "little")
        follows = word & (COUNTER_MASK | LONG_STEP) == number & COUNTER_MASK
        if self._in_step and follows and self._epoch:
            self._next_sample += 1
            self._time_ms += (frames.read_time_low_ms(word) - self._time_ms) & TIME_MASK
            current_a, voltage_v, degrees, soc, sigma = frames.read_values(measured, word)
            time_s = self._time_ms / 1000
            return (Sample(self._epoch, number, time_s, current_a, voltage_v, degrees, soc, sigma),)
        self._in_step = False
        self._held.append((measured, estimated))
        if len(self._held) > MAX_HELD:
            del self._held[0]
            self._held_before_report = max(self._held_before_report - 1, 0)
            self.counters["samples_unplaced"] += 1
        return ()

    def _report(self, data: bytes) -> Sequence[Event]:
        # Even a broken report may have announced a reboot or new settings.
        self._in_step = False
        if data[0] == groups.Item.BEGIN:
            self._held_before_report = len(self._held)
        try:
            items = self._reports.feed(data)
        except groups.VersionError as error:
            self.problem = str(error)
            raise
        if items is None:
            return ()
        try:
            report = groups.read_report(items)
            if report.snapshot.time_ms > _MAX_TIME_MS:
                raise FrameError("a bad report: its time is over a century")
        except FrameError as error:
            self.problem = f"the BMS sends {error}"
            raise
        self.problem = None
        return self._resume(report)

    def _resume(self, report: Report) -> list[Event]:
        before = self._held[: self._held_before_report]
        after = self._held[self._held_before_report :]
        placed = self._count_back(before, report)
        self.counters["samples_unplaced"] += len(before) - len(placed)
        if self._epoch and self._epoch.boot_id == report.boot_id:
            expected = report.snapshot.next_sample - self._next_sample
            self.counters["samples_missed"] += max(expected - len(placed), 0)
        elif self._epoch:
            self.counters["bms_reboots"] += 1

        self._epoch, self._in_step, self._held = report.epoch, True, []
        self._next_sample, self._time_ms = report.snapshot.next_sample, report.snapshot.time_ms
        return [*placed, report, *(event for pair in after for event in self._follow(*pair))]

    def _count_back(self, held: list[_Pair], report: Report) -> list[Sample]:
        """Number the samples that came before a report, from the newest to the first in doubt."""
        earlier = self._epoch if self._epoch and self._epoch.boot_id == report.boot_id else None
        lowest = self._next_sample if earlier else 0
        rebooted = self._epoch is not None and earlier is None
        largest_hole = 0 if rebooted else _MAX_HOLE_SAMPLES
        number, time_ms = report.snapshot.next_sample, report.snapshot.time_ms
        placed: list[Sample] = []
        for pair in reversed(held):
            wire = frames.read_sample(*pair)
            hole = (number - 1 - wire.counter) & COUNTER_MASK
            back_ms = (time_ms - wire.time_low_ms) & TIME_MASK
            number, time_ms = number - 1 - hole, time_ms - back_ms
            if hole:
                certain = hole <= largest_hole and back_ms <= _MAX_HOLE_MS
            else:
                certain = bool(placed) or back_ms == 0
            epoch = report.epoch if number >= report.since_sample else earlier
            if not certain or epoch is None or number < lowest or time_ms < 0:
                break
            placed.append(Sample(epoch, number, time_ms / 1000, *wire.values))
            if wire.long_step:
                break
        return placed[::-1]

    def _cells(self, can_id: int, data: bytes) -> Sequence[Event]:
        """Temperatures wait for the end of the voltages' sweep, and go out with it once."""
        layout, field = frames.CELL_LAYOUTS[can_id]
        first, total, *counts = layout.unpack(data)
        sweep = self._sweeps[can_id]
        if first >= total:
            raise FrameError("a cell's index is beyond the number of cells")
        if first < len(sweep):
            sweep.clear()
        sweep += [None] * (first - len(sweep))
        sweep += [None if count == field.unknown else count for count in counts]
        if len(sweep) < total:
            return ()
        values, self._sweeps[can_id] = tuple(sweep[:total]), []
        if can_id == frames.CELL_TEMPERATURES:
            self._temperatures_c = tuple(None if n is None else n / field.scale for n in values)
            return ()
        temperatures_c, self._temperatures_c = self._temperatures_c, ()
        if self._epoch is None:
            return ()
        return (Cells(time_ms=self._time_ms, voltages_mv=values, temperatures_c=temperatures_c),)
