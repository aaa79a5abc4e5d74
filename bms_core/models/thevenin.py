"""The Thevenin equivalent circuit, with tables over SOC and temperature.

With current `i` (positive on discharge) and SOC `z`:

    v = OCV(z) + M(z) h - R0(z) i - R1(z) i1 - R2(z) i2

`i1` and `i2` are the currents through the branch resistors, each following `i` with its own time
constant. `h` moves between -1 (discharged last) and 1 (charged last) with the charge that flows.
"""

from itertools import pairwise
from typing import Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bms_core.models.base import ROOM_TEMPERATURE_C, CellModel, Number, Table, as_table
from bms_core.signals import Floats

Indices = NDArray[np.intp]

# Keeps a model within one MQTT message and a microcontroller's flash.
MAX_TABLE_CELLS = 240
COLDEST_C, HOTTEST_C = -60.0, 100.0
# No telemetry tells where empty lies better than this. A surer model comes from a tester.
LEAST_FIELD_SOC_ERROR = 0.02

# At room temperature this share of a typical cell's resistance is of the kind that grows in the
# cold, by this factor for each kelvin.
ACTIVATED_SHARE, ACTIVATED_PER_K = 0.4, 1.05

Value = TypeVar("Value", float, Floats)


def resistance_growth(temperature_c: Value, tabled_c: Value) -> Value:
    """The resistance at a temperature beyond the tables, over that at their edge."""
    there: Value = ACTIVATED_SHARE * ACTIVATED_PER_K ** (ROOM_TEMPERATURE_C - temperature_c)
    edge: Value = ACTIVATED_SHARE * ACTIVATED_PER_K ** (ROOM_TEMPERATURE_C - tabled_c)
    return (1 - ACTIVATED_SHARE + there) / (1 - ACTIVATED_SHARE + edge)


class Branch(BaseModel):
    """A resistor and a capacitor in parallel.

    With `saturation_a` the branch follows `i / sqrt(1 + |i| / saturation_a)` instead of `i`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    tau_s: Number = Field(ge=0.1, le=1e5)
    r_ohm: Table
    saturation_a: Number | None = Field(None, ge=1e-6)


class TheveninModel(CellModel):
    """Each table has a row for every temperature and a column for every SOC."""

    kind: Literal["thevenin"] = "thevenin"
    soc: tuple[Number, ...] = Field(min_length=2)
    temperature_c: tuple[Number, ...] = Field((ROOM_TEMPERATURE_C,), min_length=1)
    ocv_v: Table
    r0_ohm: Table
    branches: tuple[Branch, ...] = Field(min_length=1, max_length=2, description="Fastest first")
    hysteresis_v: Table | None = Field(None, description="Half the gap from charge to discharge")
    hysteresis_soc: Number = Field(0.035, ge=1e-3, le=1, description="SOC that crosses the gap")
    error_v: Table | None = Field(None, description="The model's typical error under a 1C load")
    soc_error: Number = Field(0.003, ge=0, le=0.3, description="How far the SOC axis may be off")
    full_v: Number | None = Field(None, gt=0, description="A voltage that means a full charge")

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if self.soc[0] != 0 or self.soc[-1] != 1 or not _rises(self.soc, 1e-4):
            raise ValueError("soc must rise from 0 to 1")
        if not _rises(self.temperature_c, 0.1):
            raise ValueError("temperature_c must rise")
        if self.temperature_c[0] < COLDEST_C or self.temperature_c[-1] > HOTTEST_C:
            raise ValueError(f"temperature_c must be from {COLDEST_C:g} to {HOTTEST_C:g}")
        if len(self.soc) * len(self.temperature_c) > MAX_TABLE_CELLS:
            raise ValueError(f"a table may hold at most {MAX_TABLE_CELLS} numbers")
        for name, table in self._tables().items():
            if [len(row) for row in table] != [len(self.soc)] * len(self.temperature_c):
                raise ValueError(f"{name} needs a row per temperature and a column per SOC")
            if min(map(min, table)) < 0:
                raise ValueError(f"{name} must not be negative")
        if not all(_rises(row, 0) and row[-1] > row[0] >= 0.01 for row in self.ocv_v):
            raise ValueError("ocv_v must be positive and rise with SOC")
        if self.branches[0].tau_s > self.branches[-1].tau_s:
            raise ValueError("the faster branch must come first")
        if len(self.branches) == 2 and self.branches[0].saturation_a is not None:
            raise ValueError("only the slower branch may saturate")
        return self

    @property
    def is_measured(self) -> bool:
        return self.soc_error < LEAST_FIELD_SOC_ERROR

    def _tables(self) -> dict[str, Table]:
        names = ("ocv_v", "r0_ohm", "hysteresis_v", "error_v")
        tables = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return tables | {f"branches.{k}.r_ohm": b.r_ohm for k, b in enumerate(self.branches)}

    def look_up(self, table: ArrayLike, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        """Interpolate a table, holding its edges. An unknown temperature is room temperature."""
        values = np.asarray(table, dtype=float)
        left, right, across = neighbours(self.soc, soc)
        cold, warm, up = neighbours(self.temperature_c, self._known(temperature_c))
        flat = values.reshape(*values.shape[:-2], -1)

        def in_row(row: Indices) -> Floats:
            first = row * len(self.soc)
            below, above = flat.take(first + left, -1), flat.take(first + right, -1)
            return np.asarray(below * (1 - across) + above * across)

        if len(self.temperature_c) == 1:
            return in_row(cold)
        return np.asarray(in_row(cold) * (1 - up) + in_row(warm) * up)

    @property
    def usual_temperature_c(self) -> float:
        """What stands in for an unknown temperature."""
        return min(max(ROOM_TEMPERATURE_C, self.temperature_c[0]), self.temperature_c[-1])

    def _known(self, temperature_c: ArrayLike) -> Floats:
        told_c = np.asarray(temperature_c, dtype=float)
        return np.where(
            (told_c >= COLDEST_C) & (told_c <= HOTTEST_C), told_c, self.usual_temperature_c
        )

    def beyond(self, temperature_c: ArrayLike) -> tuple[Floats, Floats]:
        """How many kelvin temperatures lie outside the tables, and the factor on resistance."""
        known = self._known(temperature_c)
        tabled_c = np.clip(known, self.temperature_c[0], self.temperature_c[-1])
        return np.abs(known - tabled_c), resistance_growth(known, tabled_c)

    def open_circuit_v(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        return self.look_up(self.ocv_v, soc, temperature_c)

    def resistance_ohm(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        total = np.sum([self.r0_ohm, *(branch.r_ohm for branch in self.branches)], axis=0)
        _, factor = self.beyond(temperature_c)
        return np.asarray(self.look_up(total, soc, temperature_c) * factor)

    @property
    def longest_time_constant_s(self) -> float:
        return self.branches[-1].tau_s

    def scaled(self, series: float, parallel: float) -> Self:
        branches = [
            Branch(
                tau_s=branch.tau_s,
                r_ohm=as_table(branch.r_ohm, series / parallel),
                saturation_a=branch.saturation_a and branch.saturation_a * parallel,
            )
            for branch in self.branches
        ]
        changes = {
            "capacity_ah": round(self.capacity_ah * parallel, 12),
            "ocv_v": as_table(self.ocv_v, series),
            "r0_ohm": as_table(self.r0_ohm, series / parallel),
            "branches": branches,
            "hysteresis_v": self.hysteresis_v and as_table(self.hysteresis_v, series),
            "error_v": self.error_v and as_table(self.error_v, series),
            "full_v": self.full_v and self.full_v * series,
        }
        return self.model_validate(dict(self) | changes)


def neighbours(knots: ArrayLike, at: ArrayLike) -> tuple[Indices, Indices, Floats]:
    """The knots either side of each point, and how far along it lies, holding the ends."""
    axis = np.asarray(knots, dtype=float)
    position = np.asarray(np.interp(np.asarray(at, dtype=float), axis, np.arange(len(axis))))
    # `fmax` also puts an unknown point at the first knot.
    left = np.minimum(np.fmax(position, 0).astype(np.intp), max(len(axis) - 2, 0))
    return left, np.minimum(left + 1, len(axis) - 1), position - left


def _rises(values: tuple[float, ...], least_step: float) -> bool:
    return all(after - before >= least_step for before, after in pairwise(values))
