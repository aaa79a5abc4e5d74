"""Bringing a database up to this release's schema, with Alembic."""

import threading
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, inspect, select

from bms_core.errors import InputError

_ADVISORY_LOCK = int.from_bytes(b"cloudbms", "big")
# Alembic keeps the running migration in module globals.
_ALEMBIC = threading.Lock()


def migrate(connection: Connection) -> None:
    """Upgrade within the caller's transaction, so that a failure leaves the database as it was."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with _ALEMBIC:
        scripts = ScriptDirectory.from_config(config)
        found = set(MigrationContext.configure(connection).get_current_heads())
        if unknown := found - {script.revision for script in scripts.walk_revisions()}:
            raise InputError(
                f"the database is from a newer version of cloudbms (schema {min(unknown)!r}) "
                "and was left untouched; upgrade cloudbms"
            )
        if not found and inspect(connection).get_table_names():
            raise InputError("the database holds another program's tables and was left untouched")
        if found != set(scripts.get_heads()):
            command.upgrade(config, "head")
