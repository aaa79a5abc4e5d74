"""The Thevenin equivalent circuit, with tables over SOC and temperature."""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bms_core.models.base import ROOM_TEMPERATURE_C, CellModel, Number, Table, as_table
from bms_core.signals import Floats


class Branch(BaseModel):
    """A resistor and a capacitor in parallel."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    tau_s: Number = Field(ge=0.1, le=1e5)
    r_ohm: Table


class TheveninModel(CellModel):
    """Each table has a row for every temperature and a column for every SOC."""

    kind: Literal["thevenin"] = "thevenin"
    soc: tuple[Number, ...] = Field(min_length=2, max_length=101)
    temperature_c: tuple[Number, ...] = Field((ROOM_TEMPERATURE_C,), min_length=1, max_length=12)
    ocv_v: Table
    r0_ohm: Table
    branches: tuple[Branch, ...] = Field(min_length=1, max_length=2)

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if any(b <= a for a, b in pairwise(self.soc)):
            raise ValueError("soc must rise")
        return self

    def look_up(self, table: Table, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        """Interpolate a table."""
        return np.asarray(np.interp(np.asarray(soc, float), self.soc, table[0]))

    def open_circuit_v(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        return self.look_up(self.ocv_v, soc, temperature_c)

    def resistance_ohm(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        tables = [self.r0_ohm, *(branch.r_ohm for branch in self.branches)]
        return self.look_up(as_table(np.sum(tables, axis=0)), soc, temperature_c)

    @property
    def longest_time_constant_s(self) -> float:
        return self.branches[-1].tau_s

    def scaled(self, series: float, parallel: float) -> Self:
        ratio = series / parallel
        return self.model_validate(
            dict(self)
            | {
                "capacity_ah": self.capacity_ah * parallel,
                "ocv_v": as_table(self.ocv_v, series),
                "r0_ohm": as_table(self.r0_ohm, ratio),
                "branches": [
                    Branch(tau_s=b.tau_s, r_ohm=as_table(b.r_ohm, ratio)) for b in self.branches
                ],
            }
        )
