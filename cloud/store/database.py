"""Opening the database, and its two kinds of transaction."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Self

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from bms_core.errors import InputError
from cloud.store.migrations import migrate

_BUSY_TIMEOUT_S = 30
_BUSY_POLL_MS = 8
_AFTERWARDS = "afterwards"
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    # Without these, a server that vanishes holds a thread for a quarter of an hour.
    "keepalives_idle": "10",
    "tcp_user_timeout": "30000",
    "application_name": "cloudbms",
}


class NotFoundError(InputError):
    """No such pack, command or model."""


class ConflictError(InputError):
    """A request that is sound in itself, but not in the present state."""


_simulated_clocks: list[Callable[[], int]] = []


def now_ms() -> int:
    return _simulated_clocks[-1]() if _simulated_clocks else time.time_ns() // 1_000_000


@contextmanager
def simulated_clock(unix_ms: Callable[[], int]) -> Iterator[None]:
    """Run every store of this process, on all its threads, by another clock."""
    _simulated_clocks.append(unix_ms)
    try:
        yield
    finally:
        _simulated_clocks.pop()


class Store:
    """A database, brought up to this release's schema when opened. Threads may share it.

    `location` is a SQLite file or a `postgresql://` URL.
    """

    def __init__(self, location: str | Path) -> None:
        self.url = database_url(location)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.name = str(self.url.database if self.is_sqlite else self.url.set(query={}))
        # SQLite has one writer at a time. Threads queue here, which is quicker than its polling.
        self._writer: AbstractContextManager[object] = (
            threading.Lock() if self.is_sqlite else nullcontext()
        )
        self._thread = threading.local()
        self.engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)
        try:
            self._prepare()
        except DBAPIError as error:
            self.close()
            raise InputError(f"{self.name}: cannot open the database: {cause(error)}") from error
        except InputError as error:
            self.close()
            raise InputError(f"{self.name}: {error}") from error

    def _prepare(self) -> None:
        with self.write() as connection:
            migrate(connection)
        if self.is_sqlite:
            # Only now, because this changes the file and a refused database must stay as it was.
            with self.engine.connect() as connection:
                _run_when_free(connection, "PRAGMA journal_mode = WAL")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A view of one moment, which blocks no writer."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            steps = connection.info[_AFTERWARDS] = []
            yield connection
        if steps:
            # The next read finds the same work, so a full or busy database need not fail this one.
            with suppress(DBAPIError), self.write() as connection:
                for step in steps:
                    step(connection)

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends. Keep it short: ingest waits for it.

        A block within another on the same thread is part of the outer transaction.
        """
        if (outer := getattr(self._thread, "connection", None)) is not None:
            yield outer
            return
        with self._writer, self.engine.begin() as connection:
            if self.is_sqlite:
                _run_when_free(connection, "BEGIN IMMEDIATE")
            else:
                # Or a machine that vanished in mid-transaction would hold its locks for hours.
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '60s'")
            self._thread.connection = connection
            steps = connection.info[_AFTERWARDS] = []
            try:
                yield connection
                for step in steps:
                    step(connection)
            finally:
                self._thread.connection = None

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def write_afterwards(connection: Connection, step: Callable[[Connection], object]) -> None:
    """Let code that only reads record what it has come across, when its block ends."""
    connection.info[_AFTERWARDS].append(step)


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT with `on_conflict_do_nothing` and `on_conflict_do_update`, for either database."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def cause(error: DBAPIError) -> str:
    """The driver's own words on one line, without the statement and its values."""
    return str(error.orig).strip().partition("\n")[0]


def database_url(location: str | Path) -> URL:
    if isinstance(location, Path) or "://" not in location:
        return URL.create("sqlite", database=str(location))
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        # The text may hold a password, so it is not repeated.
        raise InputError("the database URL cannot be read") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=url.database)
    raise InputError("the database must be a SQLite file or a postgresql:// URL")


def _run_when_free(connection: Connection, statement: str) -> None:
    """Runs a statement that needs SQLite's write lock.

    SQLite's own waits grow to 100 ms, so a busy process would starve the others of the lock. For a
    change of journal it does not wait at all.
    """
    deadline_s = time.monotonic() + _BUSY_TIMEOUT_S
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_POLL_MS}")
    try:
        while True:
            try:
                connection.exec_driver_sql(statement)
                return
            except OperationalError as error:
                busy = getattr(error.orig, "sqlite_errorname", "").startswith("SQLITE_BUSY")
                if not busy or time.monotonic() > deadline_s:
                    raise
                time.sleep(0.001)
    finally:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_S * 1000}")


def _sqlite_engine(url: URL) -> Engine:
    # The driver's own transaction handling is off: `read` and `write` say how each one begins.
    options = {"isolation_level": None, "timeout": _BUSY_TIMEOUT_S}
    engine = create_engine(url, connect_args=options, max_overflow=-1, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # A gateway deletes what we acknowledge, so a commit has to survive a power cut.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA cache_size = -16000")
        connection.execute("PRAGMA wal_autocheckpoint = 8000")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def _postgres_engine(url: URL) -> Engine:
    options = {name: value for name, value in _POSTGRES_DEFAULTS.items() if name not in url.query}
    try:
        return create_engine(
            url, connect_args=options, pool_pre_ping=True, max_overflow=20, hide_parameters=True
        )
    except ImportError as error:
        raise InputError("PostgreSQL needs: pip install 'cloudbms[postgres]'") from error
