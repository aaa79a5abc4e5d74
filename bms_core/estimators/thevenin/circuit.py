"""A Thevenin model laid out as plain numbers for the filter."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bms_core.models import TheveninModel
from bms_core.models.chemistries import RECORDS
from bms_core.signals import Floats

OCV, SLOPE, R0, R_FAST, R_SLOW, HYSTERESIS, ERROR = range(7)
COLUMNS = 7

# For a model that does not state its error, as a share of its voltage: 7 mV on a lithium cell.
ASSUMED_ERROR = 0.002
# A tuning run starts a hundred filters on one model, so the last few are kept laid out.
_KEPT_MODELS = 8


class Tables(NamedTuple):
    """`values` is flat: by temperature, then by SOC, then by column."""

    soc: Sequence[float]
    temperature_c: Sequence[float]
    values: Sequence[float]


class Constants(NamedTuple):
    """What does not depend on SOC. A model with one branch has only the slow one."""

    capacity_ah: float
    nominal_v: float
    lowest_v: float = 0.0
    highest_v: float = math.inf
    full_v: float = math.inf
    least_r0: float = 0.0
    charging_r: float = 0.0
    fast_tau_s: float = 1.0
    slow_tau_s: float = 1.0
    saturation_per_c: float = 0.0
    hysteresis_per_soc: float = 0.0
    soc_error: float = 0.0
    # Zero leaves each of these out, which is what a header from an earlier release gives.
    full_tail_c_rate: float = 0.0
    full_hold_s: float = 0.0


@lru_cache(_KEPT_MODELS)
def constants_of(model: TheveninModel) -> Constants:
    capacity_ah, slow = model.capacity_ah, model.branches[-1]
    # Without a tester's resistances, only a small current tells a full charge from a hard one.
    rule = None if model.is_measured else RECORDS[model.chemistry].full_charge
    return Constants(
        capacity_ah=capacity_ah,
        nominal_v=float(model.open_circuit_v(0.5)),
        lowest_v=0.4 * float(model.open_circuit_v(0.5)),
        highest_v=1.4 * float(model.open_circuit_v(0.9)),
        full_v=model.full_v or math.inf,
        least_r0=capacity_ah * float(model.look_up(model.r0_ohm, 0.5, model.temperature_c).min()),
        charging_r=capacity_ah * float(model.resistance_ohm(0.8, model.temperature_c).max()),
        fast_tau_s=model.branches[0].tau_s,
        slow_tau_s=slow.tau_s,
        saturation_per_c=capacity_ah / (slow.saturation_a or math.inf),
        hysteresis_per_soc=2 / model.hysteresis_soc,
        soc_error=model.soc_error,
        full_tail_c_rate=rule.tail_c_rate if rule else 0.0,
        full_hold_s=rule.hold_s if rule else 0.0,
    )


@lru_cache(_KEPT_MODELS)
def columns_of(model: TheveninModel) -> Floats:
    """Every table, indexed by temperature, SOC and column."""
    ocv_v = np.array(model.ocv_v)
    columns = np.zeros((*ocv_v.shape, COLUMNS))
    columns[..., OCV] = ocv_v
    columns[..., SLOPE] = _slope_at_knots(ocv_v, np.array(model.soc))
    columns[..., R0] = model.r0_ohm
    if len(model.branches) == 2:
        columns[..., R_FAST] = model.branches[0].r_ohm
    columns[..., R_SLOW] = model.branches[-1].r_ohm
    columns[..., [R0, R_FAST, R_SLOW]] *= model.capacity_ah
    columns[..., HYSTERESIS] = model.hysteresis_v or 0.0
    columns[..., ERROR] = model.error_v or ASSUMED_ERROR * ocv_v
    columns.flags.writeable = False
    return columns


@lru_cache(_KEPT_MODELS)
def tables_of(model: TheveninModel) -> Tables:
    return Tables(model.soc, model.temperature_c, tuple(columns_of(model).ravel().tolist()))


def _slope_at_knots(ocv_v: Floats, soc: Floats) -> Floats:
    """A slope without jumps, which does not let a steep segment lend its weight to a flat one."""
    slopes = np.pad(np.diff(ocv_v) / np.diff(soc), ((0, 0), (1, 1)), mode="edge")
    below, above = slopes[:, :-1], slopes[:, 1:]
    return np.asarray(np.minimum((below + above) / 2, 2 * np.minimum(below, above)))
