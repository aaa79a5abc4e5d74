"""The on-board extended Kalman filter."""

import math
from bisect import bisect
from collections.abc import Sequence

from bms_core.models import TheveninModel
from bms_core.settings import Settings


class TheveninEkf:
    def __init__(self, model: TheveninModel, settings: Settings, initial_soc: float | None) -> None:
        self._model, self.settings = model, settings
        self.soc = 0.5 if initial_soc is None else initial_soc
        self._variance, self._branch_a = 0.09, 0.0

    @property
    def soc_sigma(self) -> float:
        return math.sqrt(self._variance)

    def step(self, step_s: float, current_a: float, voltage_v: float, temperature_c: float) -> None:
        model, settings = self._model, self.settings
        self._variance += settings.q_soc_per_s * step_s
        if not math.isfinite(current_a):
            return
        current_a -= settings.current_offset_a
        self.soc -= current_a * step_s / 3600 / (settings.capacity_ah or model.capacity_ah)
        branch = model.branches[-1]
        self._branch_a += (current_a - self._branch_a) * -math.expm1(-step_s / branch.tau_s)
        if math.isfinite(voltage_v):
            k = min(max(bisect(model.soc, self.soc) - 1, 0), len(model.soc) - 2)
            ocv = model.ocv_v[0]
            slope = (ocv[k + 1] - ocv[k]) / (model.soc[k + 1] - model.soc[k])
            drop = model.r0_ohm[0][k] * current_a + branch.r_ohm[0][k] * self._branch_a
            expected = ocv[k] + slope * (self.soc - model.soc[k]) - drop
            gain = self._variance * slope / (self._variance * slope**2 + settings.r_k)
            self.soc += gain * (voltage_v - expected)
            self._variance *= max(1 - gain * slope, 0.25)
        self.soc = min(max(self.soc, 0.0), 1.0)

    def reinitialise(self, settings: Settings, restart: tuple[float, float] | None = None) -> None:
        self.settings = settings
        if restart:
            self.soc, self._variance = restart[0], restart[1] ** 2

    def snapshot(self) -> tuple[float, ...]:
        return self.soc, self._variance, self._branch_a

    def restore(self, state: Sequence[float]) -> None:
        self.soc, self._variance, self._branch_a = state
