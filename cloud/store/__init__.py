"""The database: SQLite or PostgreSQL, behind functions that take a connection first.

    with store.write() as connection:
        commands.create_command(connection, "pack-1", {"r_k": 10}, actor="night shift")

Times are Unix milliseconds. Those of samples lie on the pack's timeline (see `telemetry.timeline`),
and all others on the service's clock.
"""

from cloud.store.database import ConflictError, NotFoundError, Store, now_ms

__all__ = ["ConflictError", "NotFoundError", "Store", "now_ms"]
