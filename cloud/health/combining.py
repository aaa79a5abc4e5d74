"""Many measurements into one capacity and one resistance that follow the pack as it ages.

A Kalman filter holds the capacity and the current sensor's offset. An offset makes a charge
understate the capacity as a discharge overstates it, so the two together reveal it. Part of each
measurement's error comes from the model and is the same every time; that part never averages out.
"""

from collections.abc import Sequence

import numpy as np

from bms_core.signals import Floats
from cloud.health.values import HealthPoint, Measurement

UNKNOWN_OFFSET_C = 0.02
_SHARED = 0.7  # The part of a measurement's sigma that repeats.
# Random walks over a day, and over one capacity of charge moved.
_CAPACITY_WALK = (0.001, 0.001)
_RESISTANCE_WALK = (0.005, 0.005)
_OFFSET_WALK_C = (0.0005, 0.0002)
_GATE = 4.0
_STRIKES = 3


class _Track:
    """One slowly changing value, in state 0, with any further states that measurements depend on.

    A measurement far from the track is held back. Several in a row mean that the pack itself has
    changed, and the track starts again from them.
    """

    def __init__(self, first_sigmas: Sequence[float]) -> None:
        self._first_sigmas = first_sigmas
        self._held: list[tuple[Floats, float, float]] = []
        self.state = np.zeros(len(first_sigmas))
        self._restart()

    def _restart(self) -> None:
        self.covariance = np.diag(np.square(self._first_sigmas))
        self.count = 0
        self._shared_sigma = 0.0
        self._held.clear()

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.covariance[0, 0] + self._shared_sigma**2))

    def wander(self, variances: Sequence[float]) -> None:
        self.covariance = self.covariance + np.diag(variances)

    def take(self, weights: Floats, value: float, sigma: float) -> None:
        spread = np.sqrt(weights @ self.covariance @ weights + sigma**2)
        self._held.append((weights, value, sigma))
        if abs(value - weights @ self.state) <= _GATE * spread:
            self._held.clear()
            self._update(weights, value, sigma)
        elif len(self._held) == _STRIKES:
            held = self._held.copy()
            self._restart()
            for measurement in held:
                self._update(*measurement)

    def _update(self, weights: Floats, value: float, sigma: float) -> None:
        leverage = self.covariance @ weights
        gain = leverage / (weights @ leverage + sigma**2)
        self.state = self.state + gain * (value - weights @ self.state)
        self.covariance = self.covariance - np.outer(gain, leverage)
        self._shared_sigma += np.clip(gain[0], 0, 1) * (_SHARED * sigma - self._shared_sigma)
        self.count += 1


def combine(
    measurements: Sequence[Measurement], offset_sigma_c: float = UNKNOWN_OFFSET_C
) -> list[HealthPoint]:
    """The health after each of the measurements, which are in order of time."""
    points: list[HealthPoint] = []
    first = 0
    # A model of another capacity describes another battery, or corrects a mistake.
    for end in range(1, len(measurements) + 1):
        fresh_ah = measurements[first].model_capacity_ah
        if end == len(measurements) or measurements[end].model_capacity_ah != fresh_ah:
            points += _follow(measurements[first:end], offset_sigma_c)
            first = end
    return points


def _follow(measurements: Sequence[Measurement], offset_sigma_c: float) -> list[HealthPoint]:
    # A refitted model has the resistance of its day, so growth counts from the first one.
    fresh_ah, fresh_ohm = measurements[0].model_capacity_ah, measurements[0].model_resistance_ohm
    capacity, resistance = _Track([100.0, offset_sigma_c]), _Track([100.0])
    points, last_s = [], measurements[0].unix_s
    for each in measurements:
        wear = np.array([(each.unix_s - last_s) / 86400, abs(each.drawn_ah) / fresh_ah])
        last_s = each.unix_s
        capacity.wander([wear @ np.square(_CAPACITY_WALK), wear @ np.square(_OFFSET_WALK_C)])
        resistance.wander([wear @ np.square(_RESISTANCE_WALK)])
        uncorrected_ah = each.capacity_ah + each.ah_per_offset_a * each.current_offset_a
        weights = np.array([1, each.ah_per_offset_a])
        capacity.take(weights, uncorrected_ah / fresh_ah, each.capacity_sigma_ah / fresh_ah)
        if each.resistance_ratio is not None and each.resistance_ratio_sigma is not None:
            scale = each.model_resistance_ohm / fresh_ohm
            resistance.take(
                np.ones(1), scale * each.resistance_ratio, scale * each.resistance_ratio_sigma
            )
        points.append(
            HealthPoint(
                unix_s=each.unix_s,
                measurements=capacity.count,
                fresh_ah=fresh_ah,
                capacity_ah=fresh_ah * capacity.state[0],
                capacity_sigma_ah=fresh_ah * capacity.sigma,
                resistance_ratio=resistance.state[0] if resistance.count else None,
                resistance_ratio_sigma=resistance.sigma if resistance.count else None,
                current_offset_a=fresh_ah * capacity.state[1],
                current_offset_sigma_a=fresh_ah * np.sqrt(capacity.covariance[1, 1]),
            )
        )
    return points
