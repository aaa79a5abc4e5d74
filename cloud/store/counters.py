"""Totals for the whole service, kept in the database so that any process can report them."""

from collections.abc import Mapping

from sqlalchemy import Connection, select

from cloud.store.database import upsert
from cloud.store.schema import counters


def add_counts(connection: Connection, counts: Mapping[str, int]) -> None:
    """Call this last in a transaction: other writers of the same counters wait until it ends."""
    if rows := [{"name": name, "value": count} for name, count in sorted(counts.items()) if count]:
        statement = upsert(connection, counters)
        total = counters.c.value + statement.excluded.value
        connection.execute(
            statement.on_conflict_do_update(index_elements=["name"], set_={"value": total}), rows
        )


def read_counters(connection: Connection) -> dict[str, int]:
    """A counter that is still zero is left out."""
    return {row.name: row.value for row in connection.execute(select(counters))}
