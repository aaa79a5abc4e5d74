"""A real PostgreSQL server on loopback, in a folder of its own."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import missing, need_program

_DEBIAN_FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)


def postgres_program(name):
    return need_program(name, *_DEBIAN_FOLDERS)


class Postgres:
    """`with Postgres() as server:` starts it; `stop` and `start` again keep its data and port."""

    def __init__(self, durable=False):
        try:
            import psycopg  # noqa: F401
        except ImportError:
            missing("psycopg is not installed")
        postgres_program("initdb")
        # Not under pytest's own folder, which the server's user may not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="cloudbms-postgres-"))
        # The server refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.folder, self._user)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._options = f"-h 127.0.0.1 -p {self.port} -k '' -c fsync={'on' if durable else 'off'}"

    def __enter__(self):
        self._run("initdb", "--auth=trust", "--username=cloudbms", "--no-sync", "--encoding=UTF8")
        self.start()
        return self

    def __exit__(self, *_):
        if (self.folder / "data" / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", self.folder / "log", "-o", self._options)

    def stop(self):
        """As in a crash: connections break, and the next start recovers."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def create_database(self):
        """The URL of a new, empty database."""
        import psycopg

        name = f"test_{secrets.token_hex(4)}"
        server = f"postgresql://cloudbms@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program, *words):
        command = [postgres_program(program), "-D", self.folder / "data", *words]
        subprocess.run(command, user=self._user, cwd=self.folder, check=True, capture_output=True)
