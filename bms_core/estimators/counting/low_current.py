"""SOC from the terminal voltage at low current (Ko et al.), for packs that never rest."""

import math
from dataclasses import dataclass
from typing import Any

from bms_core.estimators.counting.coulomb import EARLIER_LOAD_C, Coulomb, lagged
from bms_core.estimators.thevenin.sampling import GAP_S, UNKNOWN_C, Reading
from bms_core.models import Model
from bms_core.settings import Settings

LOW_C = 0.5
# The sensor's noise, or a blip, must not start the wait again.
SMOOTH_S = 4.0
# Look-ups are averaged over about this long, against the sensors' noise.
AVERAGE_S = 10.0
# A look-up this much less sure than the count is passed over: the curve is too flat there.
PASS_OVER = 1.5
# A look-up this far from the count is a spike, unless several in a row are.
DISAGREE_SIGMAS, SPIKE_READINGS = 3.0, 3.0
# How much of the resistance lags behind the current, and how well the rest is known.
LAGGING_SHARE = 0.5
RESISTANCE_SIGMA = 0.3


def wait_for(model: Model) -> float:
    """The seconds of low current after which the voltage counts as settled."""
    return model.longest_time_constant_s / (1 - 1 / math.e)


@dataclass(slots=True)
class Calm:
    low_s: float = 0.0
    smooth_c: float = 0.0
    disagreements: float = 0.0
    slow_c: float = EARLIER_LOAD_C


class LowCurrent(Coulomb):
    """After the wait, the terminal voltage plus the resistive drop is taken for the OCV."""

    tag = 2.0

    def __init__(
        self,
        model: Model,
        settings: Settings,
        initial_soc: float | None,
        wait_s: float | None = None,
    ) -> None:
        super().__init__(model, settings, initial_soc)
        self.wait_s = wait_for(model) if wait_s is None else wait_s
        self.calm = Calm()
        # The wait may be long, and even a voltage under load is better than a guess.
        self.history.wants_start = 1.0

    def _start_from(self, soc: float, sigma: float) -> None:
        self.count.correct(self.count.best_share(sigma, 0.0), soc - self.count.soc, sigma, 0.0)

    def _parts(self) -> list[Any]:
        return [*super()._parts(), self.calm]

    def _listen(self, reading: Reading, current_c: float) -> None:
        super()._listen(reading, current_c)
        calm, known = self.calm, reading.known_share > 0.5
        load_c = current_c if known else UNKNOWN_C
        calm.slow_c = lagged(calm.slow_c, load_c, reading.step_s, self.constants.slow_tau_s)
        # A silent pack is usually parked. One that only hides its current may be doing anything.
        silent = not reading.voltage_samples and reading.step_s > GAP_S
        hidden = not (known or silent) and self.sampler.unknown_s > AVERAGE_S
        calm.smooth_c = lagged(calm.smooth_c, current_c, reading.step_s, SMOOTH_S)
        if hidden or abs(calm.smooth_c) > LOW_C:
            calm.low_s = 0.0
            return
        if known or silent:
            calm.low_s = min(calm.low_s + reading.step_s, self.wait_s)
        waited = calm.low_s >= self.wait_s * (1 - 1e-6)
        if waited and known and reading.voltage_samples and abs(current_c) <= LOW_C:
            self._take_voltage(reading, current_c)

    def _take_voltage(self, reading: Reading, current_c: float) -> None:
        curve, count = self._curve(reading), self.count
        soc, ocv_v = self._look_up(reading, current_c)
        if abs(reading.voltage_v + curve.resistance(soc) * current_c - ocv_v) > 0.1 * ocv_v:
            return  # No SOC has such a voltage.
        resistance, axis = curve.resistance(soc), self.constants.soc_error
        doubt_c = math.hypot(RESISTANCE_SIGMA * current_c, self._offset_sigma_c)
        settled_v = math.hypot(curve.error_v(soc, self.history.load_c2), resistance * doubt_c)
        settled = math.hypot(curve.soc_sigma(ocv_v, settled_v), axis)
        miss = soc - count.soc
        disagrees = abs(miss) > DISAGREE_SIGMAS * math.hypot(settled, count.sigma)
        self.calm.disagreements = self.calm.disagreements + 1 if disagrees else 0.0
        is_spike = disagrees and self.calm.disagreements <= SPIKE_READINGS
        if is_spike or (settled > PASS_OVER * count.sigma and not disagrees):
            return
        # The wait leaves a fifth of an earlier load's polarisation.
        unsettled_v = LAGGING_SHARE * resistance * (self.calm.slow_c - current_c)
        sigma = math.hypot(curve.soc_sigma(ocv_v, math.hypot(settled_v, unsettled_v)), axis)
        averaging = reading.step_s / (reading.step_s + AVERAGE_S)
        count.correct(max(averaging, count.best_share(sigma, sigma**2)), miss, sigma, 0.0)
