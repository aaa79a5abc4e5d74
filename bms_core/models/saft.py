"""SAFT's RC model: a bulk capacitor behind Re and a surface capacitor behind Rs, both behind Rt.

With the bulk capacitor far the larger, and current `i` positive on discharge:

    (Re + Rs) Cs dVs/dt = Vb - Vs - Re i
    v = (Rs Vb + Re Vs) / (Re + Rs) - (Rt + Re Rs / (Re + Rs)) i

The bulk voltage Vb is the OCV. A table ties it to the SOC, so the bulk capacitance is not one
number but the capacity over that table's slope.
"""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bms_core.models.base import ROOM_TEMPERATURE_C, Number
from bms_core.models.lumped import LumpedModel, Ohms
from bms_core.models.thevenin import MAX_TABLE_CELLS
from bms_core.signals import Floats


class SaftModel(LumpedModel):
    kind: Literal["saft"] = "saft"
    soc: tuple[Number, ...] = Field(min_length=2, max_length=MAX_TABLE_CELLS)
    ocv_v: tuple[Number, ...]
    surface_f: Number = Field(ge=1e-9, description="Cs")
    end_ohm: Number = Field(ge=1e-12, description="Re")
    surface_ohm: Number = Field(ge=1e-12, description="Rs")
    terminal_ohm: Ohms = Field(description="Rt")

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if self.soc[0] != 0 or self.soc[-1] != 1 or np.diff(self.soc).min() < 1e-4:
            raise ValueError("soc must rise from 0 to 1")
        if len(self.ocv_v) != len(self.soc):
            raise ValueError("ocv_v needs a value for each SOC")
        if np.diff(self.ocv_v).min() < 0 or not self.ocv_v[-1] > self.ocv_v[0] >= 0.01:
            raise ValueError("ocv_v must be positive and rise with SOC")
        return self

    def open_circuit_v(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        at, _ = np.broadcast_arrays(np.asarray(soc, dtype=float), temperature_c)
        return np.asarray(np.interp(at, self.soc, self.ocv_v))

    @property
    def circuit_ohm(self) -> tuple[float, float, float]:
        end_share = self.end_ohm / (self.end_ohm + self.surface_ohm)
        instant_ohm = self.terminal_ohm + end_share * self.surface_ohm
        return instant_ohm, instant_ohm, end_share * self.end_ohm

    @property
    def longest_time_constant_s(self) -> float:
        return (self.end_ohm + self.surface_ohm) * self.surface_f

    def scaled(self, series: float, parallel: float) -> Self:
        ratio = series / parallel
        return self._scaled(
            series,
            parallel,
            ocv_v=tuple(series * volts for volts in self.ocv_v),
            surface_f=self.surface_f / ratio,
            end_ohm=self.end_ohm * ratio,
            surface_ohm=self.surface_ohm * ratio,
            terminal_ohm=self.terminal_ohm * ratio,
        )
