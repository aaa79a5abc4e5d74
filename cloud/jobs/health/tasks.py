"""The worker's task: measure each pack's new charges and discharges, and act on the result."""

import logging
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sqlalchemy import func

from bms_core.models import Model
from cloud.analysis.health.combining import UNKNOWN_OFFSET_C_RATE
from cloud.analysis.health.measuring import measure
from cloud.analysis.health.own_charges import SteadyCharge, measure_charge, steady_charge, surer
from cloud.analysis.health.result import NotEnoughDataError
from cloud.analysis.health.schemas import HealthPoint, Measurement
from cloud.jobs.health import records
from cloud.jobs.health.learnt import take_in_learning
from cloud.jobs.health.segment_search import (
    Found,
    Searched,
    changed_since_ms,
    read_sweep,
    unused_sweeps,
)
from cloud.jobs.periodic import Context, PeriodicTask
from cloud.jobs.tuning.config import TuningConfig
from cloud.jobs.tuning.guard import propose_capacity
from cloud.store import now_ms
from cloud.store.health import pack_health
from cloud.store.models import registered_model
from cloud.store.packs import PACKS, Pack, lock_pack, select_packs
from cloud.store.schema import packs

_log = logging.getLogger(__name__)

_POLL_S = 10.0
_SEARCH_EVERY_DATA_S = 3600.0
_LEAST_IDLE_C_RATE = 0.005
# A capacity goes to the estimator only if it is this sure, and has more than one stretch behind it.
_CONFIDENT_SIGMA = 0.025
_CONFIDENT_OFFSET_C_RATE = 0.005


def periodic_tasks(context: Context, tuning: TuningConfig) -> list[PeriodicTask]:
    return [PeriodicTask("Measuring health", partial(measure_fleet, context, tuning, {}), _POLL_S)]


def measure_fleet(context: Context, tuning: TuningConfig, searched: dict[str, Searched]) -> None:
    """Look at each pack that has an hour of new telemetry, or has gone offline with any.

    `searched` is kept up to date for the next call. A pack that is not in it is searched whole.
    """
    take_in_learning(context)
    new_s = packs.c.data_s - func.coalesce(pack_health.c.searched_data_s, 0)
    offline = packs.c.online_until_ms <= now_ms()
    query = PACKS.select_from(packs.outerjoin(pack_health)).where(
        packs.c.model_hash.is_not(None), (new_s >= _SEARCH_EVERY_DATA_S) | (offline & (new_s > 0))
    )
    with context.store.read() as connection:
        due = select_packs(connection, query.order_by(new_s.desc()))
    # Half of the job slots stay free, as tuning is the more urgent.
    with ThreadPoolExecutor(max(context.jobs.slots // 2, 1), "health") as threads:
        for pack, attempt in [
            (pack, threads.submit(_measure_pack, context, tuning, pack, searched.get(pack.id)))
            for pack in due
        ]:
            if (error := attempt.exception()) is None:
                searched[pack.id] = Searched(pack.data_s, pack.newest_ms or 0)
            elif not context.stopping.is_set():
                _log.error("Measuring the health of %s failed", pack.id, exc_info=error)
                # It is tried again with its next telemetry, and not at every poll.
                with context.store.write() as connection:
                    records.record_search(connection, pack.id, pack.data_s)


def _measure_pack(
    context: Context, tuning: TuningConfig, pack: Pack, last: Searched | None
) -> None:
    if context.stopping.is_set():
        return
    with context.store.read() as connection:
        model = registered_model(connection, pack.id)
        assert model is not None
        health = records.latest_health(connection, [pack.id]).get(pack.id)
        offset_a, idle_a = _sensor(health, model)
        eager, since_ms = health is None, changed_since_ms(pack, last)
        sweeps = unused_sweeps(
            connection, pack, model.capacity_ah, offset_a, idle_a, eager=eager, since_ms=since_ms
        )
    measured = False
    for sweep in sweeps:
        if context.stopping.is_set():
            return
        if newer := _measure_sweep(context, pack.id, model, sweep, _sensor(health, model)[0]):
            health, measured = newer, True
    with context.store.write() as connection:
        records.record_search(connection, pack.id, pack.data_s)
        if measured and health and _is_confident(health):
            offset_known = (
                health.current_offset_sigma_a <= _CONFIDENT_OFFSET_C_RATE * health.fresh_ah
            )
            propose_capacity(
                connection,
                pack.id,
                health.capacity_ah,
                health.capacity_sigma_ah,
                tuning,
                current_offset_a=health.current_offset_a if offset_known else None,
            )


def _is_confident(health: HealthPoint) -> bool:
    """The learner sends its own capacity, with the model that it belongs to."""
    sure = health.measurements > 1 and health.soh_sigma <= _CONFIDENT_SIGMA
    return sure and not health.warning and not health.learnt


def _sensor(health: HealthPoint | None, model: Model) -> tuple[float, float]:
    """The current sensor's offset, and the current that cannot be told from none."""
    if health is None or health.fresh_ah != model.capacity_ah:
        offset_a, sigma_a = 0.0, UNKNOWN_OFFSET_C_RATE * model.capacity_ah
    else:
        offset_a, sigma_a = health.current_offset_a, health.current_offset_sigma_a
    return offset_a, _LEAST_IDLE_C_RATE * model.capacity_ah + 1.5 * sigma_a


def _measure_sweep(
    context: Context, pack_id: str, model: Model, sweep: Found, offset_a: float
) -> HealthPoint | None:
    signals, place = read_sweep(context.store, pack_id, sweep)
    with context.store.read() as connection:
        others = records.measured_before(connection, pack_id, sweep.end_ms)
    unix_s, charge = sweep.end_ms / 1000, None
    if model.chemistry == "lfp":
        charge = context.jobs.submit(steady_charge, signals, model, unix_s).result()
    measurement = _against_own_charges(context, pack_id, model, charge) if charge else None
    curve, reason = None, ""
    try:
        fitted = context.jobs.submit(measure, signals, model, offset_a, unix_s, others).result()
        measurement, curve = surer(fitted.measurement, measurement), fitted.differential
    except NotEnoughDataError as refusal:
        reason = f"not enough data: {refusal}"
    with context.store.write() as connection:
        # Under the pack's lock, so that two workers cannot both count one stretch.
        lock_pack(connection, pack_id)
        if any(map(place.overlaps, records.used_places(connection, pack_id, [place.boot_id]))):
            return None
        if measurement is None:
            records.record_refusal(connection, pack_id, place, sweep.end_ms, reason, charge)
            return None
        return records.record_measurement(connection, pack_id, place, measurement, curve, charge)


def _against_own_charges(
    context: Context, pack_id: str, model: Model, charge: SteadyCharge
) -> Measurement | None:
    with context.store.read() as connection:
        earlier = records.charges_before(connection, pack_id, round(1000 * charge.unix_s))
        measured = [entry.measured for entry in records.present_history(connection, pack_id)]
    return context.jobs.submit(measure_charge, charge, earlier, measured, model).result()
