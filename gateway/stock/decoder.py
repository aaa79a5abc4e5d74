"""The latest of everything that a stock BMS has said, each value until it expires."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from bms_core.wire.batch import Cells
from gateway.stock.fields import Bits, Data, Field, Selectors
from gateway.stock.profile import Alarm, Profile

_MAX_CELL_V = 65.535


@dataclass(slots=True)
class Latest:
    """One signal's last value. It is `heard` even while the BMS calls it unavailable."""

    field: Field
    value: float = math.nan
    expires_at_s: float = -math.inf
    heard: int = 0

    def at(self, time_s: float) -> float:
        return self.value if time_s <= self.expires_at_s else math.nan


@dataclass(slots=True)
class _Watched:
    alarm: Alarm
    raised_until_s: float = -math.inf


@dataclass(slots=True)
class _Branch:
    """The signals and alarms of a frame, and below them those that a multiplexer selects."""

    signals: list[Latest] = field(default_factory=list)
    alarms: list[_Watched] = field(default_factory=list)
    switches: dict[Bits, dict[int, "_Branch"]] = field(default_factory=dict)

    def reach(self, selectors: Selectors) -> Iterator["_Branch"]:
        """The branches that `selectors` lead to, made if need be."""
        if not selectors:
            yield self
            return
        bits, values = selectors[0]
        branches = self.switches.setdefault(bits, {})
        for value in values:
            yield from branches.setdefault(value, _Branch()).reach(selectors[1:])

    def select(self, data: Data) -> "_Branch":
        """All that this frame holds, as one branch."""
        signals, alarms = self.signals, self.alarms
        for bits, branches in self.switches.items():
            value = bits.read(data)
            if value in branches:
                below = branches[value].select(data)
                signals, alarms = signals + below.signals, alarms + below.alarms
        return _Branch(signals, alarms)


class Decoder:
    """Many BMSs send zeros while they boot. No live pack has zero volts, so a zero in any other
    measurement counts only while the voltage is heard and is not zero itself.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._frames: dict[tuple[int, bool], _Branch] = {}
        self._awake_until_s = -math.inf
        self._raised: dict[str, None] = {}
        # The voltage is first, so that it speaks for the rest of its own frame.
        self.voltage = self._watch(profile.voltage)
        self.current = self._watch(profile.current)
        self.soc = self._watch(profile.soc) if profile.soc else None
        self.temperature = self._watch(profile.temperature) if profile.temperature else None
        limit = profile.charge_voltage_limit
        self.charge_voltage_limit = self._watch(limit) if limit else None
        self.cell_voltages = [self._watch(cell) for cell in profile.cells]
        self.temperatures = [self._watch(sensor) for sensor in profile.temperatures]
        self._alarms = [_Watched(alarm) for alarm in profile.alarms]
        for watched in self._alarms:
            for branch in self._branches(watched.alarm.field):
                branch.alarms.append(watched)
        self.can_ids = frozenset(can_id for can_id, _ in self._frames)

    def _watch(self, signal: Field) -> Latest:
        latest = Latest(signal)
        for branch in self._branches(signal):
            branch.signals.append(latest)
        return latest

    def _branches(self, signal: Field) -> Iterator[_Branch]:
        frame = self._frames.setdefault((signal.can_id, signal.extended), _Branch())
        return frame.reach(signal.selectors)

    def feed(self, time_s: float, can_id: int, data: Data, extended: bool = False) -> None:
        frame = self._frames.get((can_id, extended))
        if frame is None:
            return
        if frame.switches:
            frame = frame.select(data)
        for latest in frame.signals:
            signal = latest.field
            value = signal.read(data)
            if value is None:
                continue
            latest.heard += 1
            latest.expires_at_s = time_s + signal.expires_s
            # A blank frame reads as the offset, which is 0 V in all but odd layouts.
            blank = value == signal.offset
            if latest is self.voltage:
                blank = blank or value == 0
                self._awake_until_s = -math.inf if blank else latest.expires_at_s
            latest.value = math.nan if blank and time_s > self._awake_until_s else value
        for watched in frame.alarms:
            alarm = watched.alarm
            raw = alarm.field.bits.read(data)
            if raw in alarm.values if alarm.values else raw:
                watched.raised_until_s = time_s + alarm.field.expires_s
                self._raised[alarm.name] = None
            elif raw is not None:
                watched.raised_until_s = -math.inf

    def bms_soc(self, time_s: float) -> float:
        return self.soc.at(time_s) if self.soc else math.nan

    def temperature_c(self, time_s: float) -> float:
        """The pack's own signal or, failing that, the mean of the sensors."""
        if self.temperature and not math.isnan(value := self.temperature.at(time_s)):
            return value
        known = known_values(self.temperatures, time_s)
        return sum(known) / len(known) if known else math.nan

    def alarms(self, time_s: float) -> tuple[str, ...]:
        return tuple(each.alarm.name for each in self._alarms if time_s <= each.raised_until_s)

    def take_alarms(self, time_s: float) -> tuple[str, ...]:
        """Those raised now, and those raised however briefly since the last call."""
        raised, self._raised = self._raised, {}
        return tuple(raised | dict.fromkeys(self.alarms(time_s)))

    def cells(self, time_s: float) -> Cells | None:
        """The slow signals, or None if none is known. Positions never heard of are left off."""
        volts = _up_to_last_heard(self.cell_voltages, time_s)
        degrees = _up_to_last_heard(self.temperatures, time_s)
        if all(map(math.isnan, volts + degrees)):
            return None
        return Cells(
            time_ms=max(0, round(time_s * 1000)),
            voltages_mv=tuple(round(v * 1000) if 0 <= v <= _MAX_CELL_V else None for v in volts),
            temperatures_c=tuple(None if math.isnan(t) else round(t, 1) for t in degrees),
            extremes_only=self.profile.extremes_only,
        )


def known_values(signals: list[Latest], time_s: float) -> list[float]:
    return [value for latest in signals if not math.isnan(value := latest.at(time_s))]


def _up_to_last_heard(signals: list[Latest], time_s: float) -> list[float]:
    count = max((place for place, latest in enumerate(signals, 1) if latest.heard), default=0)
    return [latest.at(time_s) for latest in signals[:count]]
