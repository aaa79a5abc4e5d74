"""The messages that fit one frame. Every frame has an 11-bit id and 8 little-endian bytes."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

Frame: TypeAlias = tuple[int, bytes]
# Current in A, voltage in V, temperature in °C, SOC and its sigma.
Values: TypeAlias = tuple[float, float, float, float, float]

PROTOCOL_VERSION = 1
FRAME_BYTES = 8

# From the master BMS.
MEASUREMENT = 0x6E0
ESTIMATE = 0x6E1
REPORT = 0x6E2
REJECTION = 0x6E3
CELL_VOLTAGES = 0x6E4
CELL_TEMPERATURES = 0x6E5
ALARMS = 0x6E6
# From the gateway.
COMMAND = 0x6E8
REQUEST = 0x6E9

MASTER_IDS = range(MEASUREMENT, ALARMS + 1)

COUNTER_MASK = 2**10 - 1
TIME_MASK = 2**20 - 1
LONG_STEP = 1 << 10
MAX_CELLS = 255
CELLS_A_FRAME = 3

# Bit k of the ALARMS frame.
ALARM_NAMES = (
    "over_voltage",
    "under_voltage",
    "over_temperature",
    "under_temperature",
    "discharge_over_current",
    "charge_over_current",
    "imbalance",
    "isolation_fault",
    "sensor_fault",
    "system_error",
)

_NAN = math.nan
_LOWEST_TEMPERATURE = -500


class FrameError(ValueError):
    """A malformed frame or group. Count it and go on."""


class Field(NamedTuple):
    """A reading as a whole number: counts a unit, the counts allowed, and the one for unknown."""

    scale: int
    counts: range
    unknown: int

    def encode(self, value: float) -> int:
        if abs(value) < 1e9 and (count := round(value * self.scale)) in self.counts:
            return count
        return self.unknown

    def carried(self, value: float) -> float:
        """The value as the other end will read it."""
        count = self.encode(value)
        return _NAN if count == self.unknown else count / self.scale


CURRENT = Field(1000, range(1 - 2**23, 2**23), -(2**23))
VOLTAGE = Field(1000, range(2**21 - 1), 2**21 - 1)
TEMPERATURE = Field(10, range(_LOWEST_TEMPERATURE, 1547), 1547)
SOC = Field(100_000, range(2**17 - 1), 2**17 - 1)
SOC_SIGMA = Field(100_000, range(2**16 - 1), 2**16 - 1)
CELL_VOLTAGE = Field(1000, range(2**16 - 1), 2**16 - 1)
CELL_TEMPERATURE = Field(10, range(1 - 2**15, 2**15), -(2**15))
_LARGEST_SIGMA = SOC_SIGMA.counts[-1] / SOC_SIGMA.scale

CELL_LAYOUTS = {
    CELL_VOLTAGES: (struct.Struct("<BB3H"), CELL_VOLTAGE),
    CELL_TEMPERATURES: (struct.Struct("<BB3h"), CELL_TEMPERATURE),
}
_MEASUREMENT_HALVES = struct.Struct("<iI")  # counter and current; voltage and temperature
REJECTION_LAYOUT = struct.Struct("<IBB2x")  # settings version, cause, item
REQUEST_LAYOUT = struct.Struct("<I4x")  # token


def measurement(number: int, current_a: float, voltage_v: float, temperature_c: float) -> Frame:
    word = (
        number & 0xFF
        | (CURRENT.encode(current_a) & 0xFFFFFF) << 8
        | VOLTAGE.encode(voltage_v) << 32
        | (TEMPERATURE.encode(temperature_c) - _LOWEST_TEMPERATURE) << 53
    )
    return MEASUREMENT, word.to_bytes(FRAME_BYTES, "little")


def estimate(number: int, time_ms: int, step_ms: int, soc: float, soc_sigma: float) -> Frame:
    word = (
        number & COUNTER_MASK
        | (LONG_STEP if step_ms > TIME_MASK else 0)
        | (time_ms & TIME_MASK) << 11
        | SOC.encode(soc) << 31
        | SOC_SIGMA.encode(min(soc_sigma, _LARGEST_SIGMA)) << 48
    )
    return ESTIMATE, word.to_bytes(FRAME_BYTES, "little")


class WireSample(NamedTuple):
    """A sample as its two frames give it: with only the low bits of its number and time."""

    counter: int
    long_step: bool
    time_low_ms: int
    values: Values


def read_sample(measured: bytes, estimated: bytes) -> WireSample:
    word = int.from_bytes(estimated, "little")
    values = read_values(measured, word)
    return WireSample(word & COUNTER_MASK, bool(word & LONG_STEP), read_time_low_ms(word), values)


def read_time_low_ms(estimated: int) -> int:
    return estimated >> 11 & TIME_MASK


def read_values(measured: bytes, estimated: int) -> Values:
    """This runs for every sample, so it spells out the numbers that the fields above hold."""
    low, high = _MEASUREMENT_HALVES.unpack(measured)
    current, voltage, temperature = low >> 8, high & 0x1FFFFF, high >> 21
    soc, sigma = estimated >> 31 & 0x1FFFF, estimated >> 48
    return (
        _NAN if current == -0x800000 else current / 1000,
        _NAN if voltage == 0x1FFFFF else voltage / 1000,
        _NAN if temperature == 0x7FF else (temperature + _LOWEST_TEMPERATURE) / 10,
        _NAN if soc == 0x1FFFF else soc / 100_000,
        _NAN if sigma == 0xFFFF else sigma / 100_000,
    )


def cell_frames(can_id: int, values: Sequence[float]) -> list[Frame]:
    """One sweep of cell voltages or temperatures: first index, total, then three values."""
    layout, field = CELL_LAYOUTS[can_id]
    counts = [*map(field.encode, values), field.unknown, field.unknown]
    return [
        (can_id, layout.pack(first, len(values), *counts[first : first + CELLS_A_FRAME]))
        for first in range(0, len(values), CELLS_A_FRAME)
    ]


def alarms(names: Iterable[str]) -> Frame:
    bits = sum({1 << ALARM_NAMES.index(name) for name in names})
    return ALARMS, bits.to_bytes(FRAME_BYTES, "little")


def read_alarms(data: bytes) -> tuple[str, ...]:
    bits = int.from_bytes(data, "little")
    return tuple(
        ALARM_NAMES[bit] if bit < len(ALARM_NAMES) else f"alarm_{bit}"
        for bit in range(bits.bit_length())
        if bits >> bit & 1
    )


def request(token: int) -> Frame:
    return REQUEST, REQUEST_LAYOUT.pack(token)
