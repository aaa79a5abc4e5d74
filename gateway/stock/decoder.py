"""The latest of everything that a stock BMS has said, each value until it expires."""

import math
from dataclasses import dataclass, field

from bms_core.wire.batch import Cells
from gateway.stock.fields import Bits, Data, Field, Selectors
from gateway.stock.profile import Profile

_MAX_CELL_V = 65.535


@dataclass(slots=True)
class Latest:
    """One signal's last value. It is `heard` even while the BMS calls it unavailable."""

    field: Field
    may_be_boot_zero: bool
    value: float = math.nan
    expires_at_s: float = -math.inf
    heard: int = 0

    def at(self, time_s: float) -> float:
        return self.value if time_s <= self.expires_at_s else math.nan


@dataclass(slots=True)
class _Branch:
    """The signals of a frame, and below them those that a multiplexer selects."""

    signals: list[Latest] = field(default_factory=list)
    switches: dict[Bits, dict[int, "_Branch"]] = field(default_factory=dict)

    def add(self, latest: Latest, selectors: Selectors) -> None:
        if not selectors:
            self.signals.append(latest)
            return
        bits, values = selectors[0]
        branches = self.switches.setdefault(bits, {})
        for value in values:
            branches.setdefault(value, _Branch()).add(latest, selectors[1:])

    def select(self, data: Data) -> list[Latest]:
        signals = self.signals
        for bits, branches in self.switches.items():
            value = bits.read(data)
            if value in branches:
                signals = signals + branches[value].select(data)
        return signals


class Decoder:
    """Many BMSs send zeros while they boot. No live pack has zero volts, so a zero in any other
    measurement counts only while the voltage is heard and is not zero itself.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._frames: dict[tuple[int, bool], _Branch] = {}
        self._awake_until_s = -math.inf
        # The voltage is first, so that it speaks for the rest of its own frame.
        self.voltage = self._watch(profile.voltage)
        self.current = self._watch(profile.current)
        self.soc = self._watch(profile.soc) if profile.soc else None
        self.temperature = self._watch(profile.temperature) if profile.temperature else None
        limit = profile.charge_voltage_limit
        self.charge_voltage_limit = self._watch(limit) if limit else None
        self.cell_voltages = [self._watch(cell) for cell in profile.cells]
        self.temperatures = [self._watch(sensor) for sensor in profile.temperatures]
        self._alarms = [(alarm, self._watch(alarm.field, False)) for alarm in profile.alarms]
        self.can_ids = frozenset(can_id for can_id, _ in self._frames)

    def _watch(self, signal: Field, may_be_boot_zero: bool = True) -> Latest:
        latest = Latest(signal, may_be_boot_zero)
        frame = self._frames.setdefault((signal.can_id, signal.extended), _Branch())
        frame.add(latest, signal.selectors)
        return latest

    def feed(self, time_s: float, can_id: int, data: Data, extended: bool = False) -> None:
        frame = self._frames.get((can_id, extended))
        if frame is None:
            return
        for latest in frame.select(data) if frame.switches else frame.signals:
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
            if blank and latest.may_be_boot_zero and time_s > self._awake_until_s:
                value = math.nan
            latest.value = value

    def bms_soc(self, time_s: float) -> float:
        return self.soc.at(time_s) if self.soc else math.nan

    def temperature_c(self, time_s: float) -> float:
        """The pack's own signal or, failing that, the mean of the sensors."""
        if self.temperature and not math.isnan(value := self.temperature.at(time_s)):
            return value
        known = known_values(self.temperatures, time_s)
        return sum(known) / len(known) if known else math.nan

    def alarms(self, time_s: float) -> tuple[str, ...]:
        raised = [
            alarm.name
            for alarm, latest in self._alarms
            if (latest.value in alarm.values if alarm.values else latest.value > 0)
            and time_s <= latest.expires_at_s
        ]
        return tuple(raised)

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
