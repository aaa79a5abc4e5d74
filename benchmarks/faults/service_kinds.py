"""Faults of the database, the worker and the clocks. Each strikes by itself."""

import resource
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.faults.kinds import Strike
from benchmarks.faults.world import World
from benchmarks.rig.gateway import PACK_ID
from benchmarks.rig.wrong_clock import WrongClock
from cloud.jobs.tuning.runs import get_run, request_run
from cloud.jobs.tuning.schemas import RunStatus

_CLOCK_ERRORS_S = (90, 3600, 3 * 86_400, 400 * 86_400)
# The error that PostgreSQL gives when it cannot extend a table.
_FILL_DISK = """
CREATE OR REPLACE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE 'No space left on device' USING ERRCODE = 'disk_full'; END $$;
CREATE TRIGGER no_room BEFORE INSERT ON batches EXECUTE FUNCTION no_room()
"""


def database_killed(world: World) -> None:
    """SQLite lives in its processes, so there they are all killed."""
    _recover_whole(world)
    if world.postgres:
        world.postgres.stop()
        world.drive(0.5)
        world.postgres.start()
    else:
        world.ingest.kill()
        world.worker.kill()
        world.drive(0.5)
        world.ingest.start()
        world.worker.start()


def _recover_whole(world: World) -> None:
    """A role that cannot open its database at the start exits, for systemd to start it again."""
    world.recover()
    world.wait(world.worker.has_started, "the worker to start")


def database_locked(world: World) -> None:
    world.recover()
    with world.store.write() as connection:  # which locks a SQLite file
        if world.postgres:
            connection.exec_driver_sql("LOCK TABLE batches IN EXCLUSIVE MODE")
        _check_that_nothing_is_stored(world)


def database_full(world: World) -> None:
    _recover_whole(world)
    with _postgres_full(world) if world.postgres else _sqlite_full(world):
        _check_that_nothing_is_stored(world)


@contextmanager
def _postgres_full(world: World) -> Iterator[None]:
    with world.store.write() as connection:
        connection.exec_driver_sql(_FILL_DISK)
    yield
    with world.store.write() as connection:
        connection.exec_driver_sql("DROP TRIGGER no_room ON batches")


@contextmanager
def _sqlite_full(world: World) -> Iterator[None]:
    pids = [role.process.pid for role in (world.ingest, world.worker)]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with world.store.write():  # so that no commit is under way
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    yield
    for pid in pids:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def _check_that_nothing_is_stored(world: World) -> None:
    before = world.samples_stored()
    world.drive(world.random.uniform(0.3, 1.5))
    if world.samples_stored() != before:
        raise RuntimeError("the database took samples, so this was no fault")


def worker_killed_in_a_job(world: World) -> None:
    """Again and again, until a kill has left the run unfinished."""

    def status(run_id: int) -> RunStatus:
        with world.store.read() as connection:
            return get_run(connection, PACK_ID, run_id).status

    world.recover()
    world.finish_jobs()
    for _ in range(20):
        with world.store.write() as connection:
            run_id = request_run(connection, PACK_ID, actor="faults").id
        world.wait(lambda: status(run_id) != RunStatus.QUEUED, "a run to start")  # noqa: B023
        world.worker.kill()
        caught = status(run_id) == RunStatus.RUNNING
        world.worker.start()
        if caught:
            return
    raise RuntimeError("every run ended before its worker could be killed")


def gateway_clock_stepped(world: World) -> None:
    """Forward or back, and then right again. The gateway believes its clock throughout."""
    _step(world, world.gateway_clock)


def service_clock_stepped(world: World) -> None:
    _step(world, world.service_clock)


def _step(world: World, clock: WrongClock) -> None:
    world.recover()
    clock.set(world.random.choice(_CLOCK_ERRORS_S) * world.random.choice([-1, 1]))
    world.catch_up()
    world.drive(world.random.uniform(0.1, 0.6))
    world.recover()
    clock.set(0)


def bms_clock_jumped(world: World) -> None:
    world.catch_up()
    world.bms.skipped_ms += 1000 * world.random.choice(_CLOCK_ERRORS_S[:3])
    world.catch_up()


SERVICE_FAULTS: list[Strike] = [
    database_killed,
    database_locked,
    database_full,
    worker_killed_in_a_job,
    gateway_clock_stepped,
    service_clock_stepped,
    bms_clock_jumped,
]
