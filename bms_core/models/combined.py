"""The combined model (Jeon and Lee 2008). With current `i` and SOC `z`:

    v = K0 - R i - K1 / z - K2 z + K3 ln z + K4 ln(1 - z)

R differs between charge and discharge. Shepherd (K1), Unnewehr (K2) and Nernst (K3 and K4) are the
special cases with the other terms at zero.
"""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bms_core.models.base import ROOM_TEMPERATURE_C, Number
from bms_core.models.lumped import LumpedModel, Ohms
from bms_core.signals import Floats

WIDEST_SOC_RANGE = (0.01, 0.99)


def terms(soc: ArrayLike, soc_range: tuple[float, float]) -> Floats:
    """What K0 to K4 multiply, along the last axis.

    The formula has poles at empty and full, so outside `soc_range` it goes on in a straight line.
    """
    given = np.asarray(soc, dtype=float)
    z = np.clip(given, *soc_range)
    one = np.ones_like(z)
    values = np.stack([one, -1 / z, -z, np.log(z), np.log(1 - z)], axis=-1)
    slopes = np.stack([0 * one, 1 / z**2, -one, 1 / z, -1 / (1 - z)], axis=-1)
    return np.asarray(values + slopes * (given - z)[..., None])


class CombinedModel(LumpedModel):
    kind: Literal["combined"] = "combined"
    k_v: tuple[Number, Number, Number, Number, Number] = Field(description="K0 to K4")
    discharge_ohm: Ohms
    charge_ohm: Ohms
    charge_efficiency: Number = Field(0.995, ge=0.5, le=1)
    soc_range: tuple[Number, Number] = WIDEST_SOC_RANGE
    settling_s: Number = Field(900.0, ge=0.1, le=1e5, description="The battery's time constant")

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        least, most = WIDEST_SOC_RANGE
        if not least <= self.soc_range[0] < self.soc_range[1] <= most:
            raise ValueError(f"soc_range must rise within {least} to {most}")
        ocv_v = self.open_circuit_v(np.linspace(0, 1, 101))
        if np.diff(ocv_v).min() <= 0 or self.open_circuit_v(0.5) < 0.01:
            raise ValueError("k_v must give a positive voltage that rises with SOC")
        return self

    def open_circuit_v(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        inside, _ = np.broadcast_arrays(np.clip(np.asarray(soc, dtype=float), 0, 1), temperature_c)
        return np.asarray(terms(inside, self.soc_range) @ self.k_v)

    @property
    def circuit_ohm(self) -> tuple[float, float, float]:
        return self.discharge_ohm, self.charge_ohm, 0.0

    @property
    def longest_time_constant_s(self) -> float:
        return self.settling_s

    def scaled(self, series: float, parallel: float) -> Self:
        return self._scaled(
            series,
            parallel,
            k_v=tuple(series * k for k in self.k_v),
            discharge_ohm=self.discharge_ohm * series / parallel,
            charge_ohm=self.charge_ohm * series / parallel,
        )
