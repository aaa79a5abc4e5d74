"""Making the worker's jobs fall due at the rate that a fleet in steady use has them."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Column, Connection, func, select, update

from cloud.jobs.tuning.config import TuningConfig
from cloud.jobs.tuning.schemas import RunKind, RunStatus
from cloud.store import Store
from cloud.store.cells import pack_cells
from cloud.store.health import pack_health
from cloud.store.learning import learnings
from cloud.store.tuning import tuning_runs, tuning_states

OVERDUE_S = 30.0
_NEVER = 10**15


@dataclass(frozen=True)
class Job:
    """`every_s` is its period on a pack that is always in use. It is due when `due` are all 0."""

    name: str
    every_s: float
    due: tuple[Column[float] | Column[int], ...]
    run_kind: RunKind | None = None

    def count(self, packs: int, duration_s: float) -> int:
        return math.ceil(packs * duration_s / self.every_s)

    def set_due(self, connection: Connection, pack_id: str, *, now: bool) -> None:
        table, values = self.due[0].table, {each.name: 0 if now else _NEVER for each in self.due}
        connection.execute(update(table).where(table.c.pack_id == pack_id).values(values))

    def has_run(self, connection: Connection, pack_id: str, since_ms: int) -> bool:
        """A run that failed does not count."""
        if self.run_kind is None:
            column = self.due[0]
            return bool(connection.scalar(select(column).where(column.table.c.pack_id == pack_id)))
        runs = tuning_runs.c
        ours = runs.pack_id == pack_id, runs.kind == self.run_kind, runs.created_ms >= since_ms
        done = select(func.count()).where(*ours, runs.status == RunStatus.DONE)
        return bool(connection.scalar(done))


_DEFAULTS = TuningConfig()
LEARNING = Job(
    "learning",
    _DEFAULTS.learn_interval_s,
    (learnings.c.due_ms, learnings.c.due_data_s),
    RunKind.LEARN,
)
HEALTH = Job("health", 3600, (pack_health.c.searched_data_s,))
JOBS = (
    Job(
        "tuning",
        _DEFAULTS.max_interval_load_s,
        (tuning_states.c.due_load_s, tuning_states.c.due_data_s),
        RunKind.TUNE,
    ),
    LEARNING,
    Job("cells", 12 * 3600, (pack_cells.c.due_data_s, pack_cells.c.due_ms)),
    HEALTH,
)

Turn = tuple[float, Job, str]  # seconds from the start, the job and its pack


def steady_turns(pack_ids: Sequence[str], packs: int, duration_s: float) -> list[Turn]:
    """The jobs of a fleet of `packs`, spread over a run and dealt to those that have a history."""
    turns = [
        (duration_s * number / count, job, pack_ids[(number + shift) % len(pack_ids)])
        for shift, job in enumerate(JOBS)
        for count in [job.count(packs, duration_s)]
        for number in range(count)
    ]
    return sorted(turns, key=lambda turn: turn[0])


def warm_up_turns(pack_ids: Sequence[str], sweeps_per_hour: float) -> list[Turn]:
    """A worker's first job of each kind loads its code, which a steady one has behind it.

    Every prepared pack has a charge to measure. Enough are measured now that those left for the
    run are as many as the fleet makes.
    """
    first = [(0.0, job, name) for job in JOBS for name in pack_ids[:1]]
    share = min(sweeps_per_hour * HEALTH.every_s / 3600, 1)
    early = [name for n, name in enumerate(pack_ids[1:]) if math.ceil(n * share) >= (n + 1) * share]
    return first + [(0.0, HEALTH, name) for name in early]


def run_turns(store: Store, turns: Sequence[Turn], overdue_s: float) -> tuple[Counter[str], int]:
    """How many of each job ran, and how many had not within `overdue_s` of falling due."""
    start_s, since_ms = time.monotonic(), time.time_ns() // 1_000_000
    coming, waiting, overdue = list(turns), list[Turn](), 0
    ran: Counter[str] = Counter()
    while coming or waiting:
        now_s = time.monotonic() - start_s
        while coming and coming[0][0] <= now_s:
            waiting.append(coming.pop(0))
            with store.write() as connection:
                waiting[-1][1].set_due(connection, waiting[-1][2], now=True)
        with store.read() as connection:
            for turn in waiting.copy():
                due_s, job, pack_id = turn
                if job.has_run(connection, pack_id, since_ms):
                    ran[job.name] += 1
                    waiting.remove(turn)
                elif now_s > due_s + overdue_s:
                    overdue += 1
                    waiting.remove(turn)
        time.sleep(0.25)
    return ran, overdue
