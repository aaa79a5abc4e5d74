"""What the combined and SAFT models share: resistances that do not depend on SOC."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bms_core.models.base import ROOM_TEMPERATURE_C, CellModel, Number
from bms_core.models.thevenin import COLDEST_C, HOTTEST_C, resistance_growth
from bms_core.signals import Floats

Ohms = Annotated[Number, Field(ge=0)]


class LumpedModel(CellModel):
    """The parameters hold over `temperature_range_c`. Beyond it the resistances follow a rule."""

    temperature_range_c: tuple[Number, Number] = (ROOM_TEMPERATURE_C, ROOM_TEMPERATURE_C)
    error_v: tuple[Annotated[Number, Field(ge=0)], ...] | None = Field(
        None,
        min_length=1,
        max_length=101,
        description="The typical error under a 1C load, at even steps from empty to full",
    )
    soc_error: Number = Field(0.01, ge=0, le=0.3, description="How far the SOC axis may be off")
    usual_load_c: Number = Field(1.0, ge=0, le=100, description="The RMS load that was fitted")

    @model_validator(mode="after")
    def _check_temperatures(self) -> Self:
        low_c, high_c = self.temperature_range_c
        if not COLDEST_C <= low_c <= high_c <= HOTTEST_C:
            raise ValueError(f"temperature_range_c must rise within {COLDEST_C:g} to {HOTTEST_C:g}")
        return self

    @property
    @abstractmethod
    def circuit_ohm(self) -> tuple[float, float, float]:
        """The resistance that acts at once on discharge and on charge, and the one that lags."""

    @property
    def usual_temperature_c(self) -> float:
        """What stands in for an unknown temperature."""
        low_c, high_c = self.temperature_range_c
        return min(max(ROOM_TEMPERATURE_C, low_c), high_c)

    def beyond(self, temperature_c: ArrayLike) -> tuple[Floats, Floats]:
        """How many kelvin temperatures lie outside the range, and the factor on resistance."""
        told_c = np.asarray(temperature_c, dtype=float)
        plausible = (told_c >= COLDEST_C) & (told_c <= HOTTEST_C)
        known_c = np.where(plausible, told_c, self.usual_temperature_c)
        fitted_c = np.clip(known_c, *self.temperature_range_c)
        return np.abs(known_c - fitted_c), resistance_growth(known_c, fitted_c)

    def resistance_ohm(
        self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_TEMPERATURE_C
    ) -> Floats:
        instant_ohm, _, lagging_ohm = self.circuit_ohm
        _, factor = self.beyond(temperature_c)
        return np.asarray(np.full(np.shape(soc), instant_ohm + lagging_ohm) * factor)

    def typical_error_v(self, soc: ArrayLike) -> Floats:
        """Under a 1C load. A model that does not state it is taken to be a poor one."""
        errors_v = self.error_v or (0.005 * float(self.open_circuit_v(0.5)),)
        knots = np.linspace(0, 1, len(errors_v))
        return np.asarray(np.interp(np.asarray(soc, dtype=float), knots, errors_v))

    def _scaled(self, series: float, parallel: float, **changes: object) -> Self:
        changes["capacity_ah"] = self.capacity_ah * parallel
        changes["error_v"] = self.error_v and tuple(series * volts for volts in self.error_v)
        return self.model_validate(dict(self) | changes)
