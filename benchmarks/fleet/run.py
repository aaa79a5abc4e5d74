"""One run: prepare the store, load the service in real time and then flat out, and count."""

import secrets
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks.fleet.clients import Clients, allow_open_files
from benchmarks.fleet.history import store_first_batches, store_past
from benchmarks.fleet.jobs import JOBS, OVERDUE_S, run_turns, steady_turns, warm_up_turns
from benchmarks.fleet.load import Packs
from benchmarks.fleet.plain import measure_plain
from benchmarks.fleet.traffic import (
    BATCH_S,
    BATCH_SAMPLES,
    CYCLE_BATCHES,
    Traffic,
    lab_model,
    make_traffic,
)
from benchmarks.fleet.veterans import copy_veteran, make_veteran
from benchmarks.fleet.watching import operate
from benchmarks.rig.secure_mosquitto import SecureMosquitto
from benchmarks.rig.serve import Serve
from bms_core.errors import InputError
from bms_core.io.mqtt.tls import client_context
from bms_core.signals import Floats
from cloud.jobs.periodic import Context
from cloud.jobs.runner import JobRunner
from cloud.jobs.storage.tasks import periodic_tasks
from cloud.service.config import Config
from cloud.store import Store, now_ms, schema
from cloud.store.packs import count_packs
from cloud.store.telemetry import read_telemetry
from cloud.store.telemetry.compaction import CHUNK_BATCHES, segments_to_compact

# Flat out, packs catch up on a backlog in bursts of the size that a gateway sends. Then, as the
# worst case, each keeps to one batch at a time, so that no two share any work.
_BURST_BATCHES = 5
_BACKLOG_BATCHES = 60_000
_SINGLE_BATCHES = 20_000
_PLAIN_SAMPLES = 60_000
_MOST_ROUNDS = 60
_DRIVEN_BATCHES = 3600 // BATCH_S  # of the present boot, before the run
_WARM_UP_S = 900
_SWEEPS_PER_HOUR = 2 * 3600 / (CYCLE_BATCHES * BATCH_S)  # a drive and a charge in each cycle


@dataclass(frozen=True)
class Plan:
    packs: int
    duration_s: float
    days: int  # in the long plot
    database: str | None
    roles: Sequence[str]  # one entry for each process
    job_days: int = 0  # of history that the jobs work on; with 0 they do not run


@dataclass(frozen=True)
class _Prepared:
    traffic: Traffic
    veterans: list[str]  # the first is for warming the worker up
    binning_cores: float


def _prepare(plan: Plan, store: Store, database: str, pack_ids: list[str], count: int) -> _Prepared:
    start_ms = now_ms() - count * BATCH_S * 1000
    if not plan.job_days:
        return _Prepared(make_traffic(count, start_ms), [], 0.0)
    needed = 1 + max(job.count(plan.packs, plan.duration_s) for job in JOBS)
    if needed >= plan.packs or _DRIVEN_BATCHES + count > CYCLE_BATCHES:
        raise InputError("for the jobs, give more packs or fewer seconds")
    model, veterans = lab_model(), pack_ids[-needed:]
    cycle = make_traffic(CYCLE_BATCHES, start_ms - _DRIVEN_BATCHES * BATCH_S * 1000, model)
    first = veterans[0]
    cores = make_veteran(store, database, first, model, cycle, _DRIVEN_BATCHES, plan.job_days)
    copy_veteran(store, first, whole=veterans[1:], bare=pack_ids[:-needed])
    return _Prepared(cycle.after(_DRIVEN_BATCHES), veterans, cores * plan.packs)


def run(plan: Plan, folder: Path) -> dict[str, Any]:
    allow_open_files()
    database = plan.database or str(folder / "cloudbms.sqlite")
    pack_ids = [f"pack-{number:06}" for number in range(plan.packs)]
    stored = {name: 1 + (60 + number) % (CHUNK_BATCHES - 1) for number, name in enumerate(pack_ids)}
    rounds, single_rounds, plain_rounds = (
        min(max(round(total / plan.packs), 2), _MOST_ROUNDS)
        for total in (_BACKLOG_BATCHES, _SINGLE_BATCHES, _PLAIN_SAMPLES)
    )
    count = CHUNK_BATCHES + int(plan.duration_s / BATCH_S) + 1 + rounds + single_rounds
    token = secrets.token_urlsafe()

    with ExitStack() as stack:
        store = stack.enter_context(Store(database))
        with store.read() as connection:
            if count_packs(connection):
                raise InputError(f"{store.name}: the benchmark needs an empty database")
        prepared = _prepare(plan, store, database, pack_ids, count)
        traffic, veterans = prepared.traffic, prepared.veterans
        store_first_batches(store, traffic, stored)
        bytes_before = _stored_bytes(store)
        past_samples = store_past(store, traffic, pack_ids[0], plan.days)
        figures = {"bytes_per_pack_day": (_stored_bytes(store) - bytes_before) / plan.days}
        broker = stack.enter_context(SecureMosquitto(folder))
        clients = stack.enter_context(
            Clients(broker.port, pack_ids, lambda name: client_context(broker.pack_config(name)))
        )
        packs, uplink = Packs(clients, traffic, stored), broker.cloud_config()

        with ExitStack() as running:
            environment = {"BMS_CLOUD_TOKEN": token}
            for name in ("host", "port", "ca_file", "cert_file", "key_file"):
                environment[f"BMS_CLOUD_BROKER__{name.upper()}"] = str(getattr(uplink, name))
            words = ["--database", database, "--port", "0"]
            services = [
                running.enter_context(Serve(folder, *words, "--role", roles, **environment))
                for roles in plan.roles
            ]
            processes = [psutil.Process(service.process.pid) for service in services]
            url = next(service.url for service in services if service.url)
            run_turns(store, warm_up_turns(veterans, _SWEEPS_PER_HOUR), _WARM_UP_S)
            turns = steady_turns(veterans[1:], plan.packs, plan.duration_s) if veterans else []

            done, pool = threading.Event(), running.enter_context(ThreadPoolExecutor())
            running.callback(done.set)
            operator = pool.submit(operate, url, token, pack_ids, past_samples, plan.days, done)
            jobs = pool.submit(run_turns, store, turns, OVERDUE_S)
            cpu_before_s = _cpu_s(processes)
            delays_s = packs.run_in_real_time(plan.duration_s)
            done.set()
            # The last jobs end after the load does, and all their work is charged to the run.
            packs.listen_until(lambda: operator.done() and jobs.done())
            cores = (_cpu_s(processes) - cpu_before_s) / plan.duration_s
            for roles, used in zip(plan.roles, cores.tolist(), strict=True):
                figures[f"{roles}_cores"] = figures.get(f"{roles}_cores", 0) + used
            figures["binning_cores"] = prepared.binning_cores
            figures["rss_mb"] = sum(process.memory_info().rss for process in processes) / 1e6
            times_s, (jobs_run, jobs_overdue) = operator.result(), jobs.result()
            samples_per_s = _flat_out(store, packs, rounds, window=_BURST_BATCHES)
            singly_per_s = _flat_out(store, packs, single_rounds, window=1)

        plain_per_s = measure_plain(uplink, database, clients, traffic, plain_rounds)
        lost, duplicated = count_faults(store, traffic, packs.sent)

    p95_s = {action: float(np.percentile(times, 95)) for action, times in times_s.items()}
    return {
        "packs": plan.packs,
        "tls": uplink.tls and clients.use_tls,
        "jobs_run": jobs_run.total(),
        **{f"{job.name}_jobs": jobs_run[job.name] for job in JOBS},
        "jobs_overdue": jobs_overdue,
        "packs_per_core": plan.packs / (float(cores.sum()) + prepared.binning_cores),
        "samples_sent": BATCH_SAMPLES * (sum(packs.sent.values()) - sum(stored.values())),
        "lost": lost,
        "duplicated": duplicated,
        "ingest_p50_s": float(np.median(delays_s)),
        "ingest_p99_s": float(np.percentile(delays_s, 99)),
        "api_p95_ms": 1000 * max(p95_s["fleet"], p95_s["month"]),
        **{f"{action}_p95_ms": 1000 * p95_s[action] for action in ("fleet", "month", "hour")},
        "command_p95_s": p95_s["command"],
        "samples_per_s": samples_per_s,
        "plain_samples_per_s": plain_per_s,
        "times_plain": samples_per_s / plain_per_s,
        "singly_samples_per_s": singly_per_s,
        "singly_times_plain": singly_per_s / plain_per_s,
        **figures,
    }


def _flat_out(store: Store, packs: Packs, rounds: int, window: int) -> float:
    """Samples a second, until all are acknowledged and the chunks that fell due are made."""
    start_s = time.monotonic()
    batches = packs.run_flat_out(rounds, window)
    # The last chunks are made here, or the time would include a wait for the worker's next look.
    worker = Config().worker
    (compaction,) = periodic_tasks(Context(store, worker, JobRunner(worker), "benchmark"), None)
    compaction.run()
    elapsed_s = time.monotonic() - start_s
    with store.read() as connection:
        if segments_to_compact(connection):
            raise RuntimeError("some batches could not be merged")
    return batches * BATCH_SAMPLES / elapsed_s


def count_faults(store: Store, traffic: Traffic, sent: dict[str, int]) -> tuple[int, int]:
    """Read every pack back. A sample is lost unless it is there with the values that were sent."""
    table = np.hstack([batch.samples.table for batch in traffic.batches])
    first_sample, lost, duplicated = traffic.batches[0].first_sample, 0, 0
    for pack_id, batches in sent.items():
        with store.read() as connection:
            found = read_telemetry(connection, pack_id, start_ms=traffic.batches[0].wall_ms)
        columns = [found.signals.time_s, found.current_a, found.voltage_v, found.temperature_c]
        right = (np.array([*columns, found.soc]) == table[:5, found.sample - first_sample]).all(
            axis=0
        )
        lost += batches * BATCH_SAMPLES - len(np.unique(found.sample[right]))
        duplicated += len(found) - len(np.unique(found.sample))
    return lost, duplicated


def _stored_bytes(store: Store) -> int:
    """Of chunks and roll-ups, without the database's own overhead."""
    chunks = schema.chunks.c
    columns = (chunks.samples, chunks.snapshots, chunks.cells, schema.rollups.c.buckets)
    with store.read() as connection:
        return sum(connection.scalar(select(func.sum(func.length(each)))) or 0 for each in columns)


def _cpu_s(processes: Sequence[psutil.Process]) -> Floats:
    return np.array([sum(process.cpu_times()[:2]) for process in processes])
