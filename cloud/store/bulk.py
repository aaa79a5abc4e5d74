"""Writing many rows through the driver, at a fraction of the cost of compiled statements.

Names come from our own tables, and values are always parameters.
"""

from collections.abc import Iterable, Sequence
from operator import attrgetter

from sqlalchemy import Connection, Table


def insert_rows(
    connection: Connection, table: Table, names: Sequence[str], rows: list[tuple[object, ...]]
) -> None:
    if rows:
        marks = ", ".join([_mark(connection)] * len(names))
        statement = f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({marks})"
        connection.exec_driver_sql(statement, rows)


def update_rows(
    connection: Connection, table: Table, names: Sequence[str], objects: Iterable[object]
) -> None:
    """Write the named attributes of each object to the row that has its `id`."""
    if rows := list(map(attrgetter(*names, "id"), objects)):
        mark = _mark(connection)
        assignments = ", ".join(f"{name} = {mark}" for name in names)
        connection.exec_driver_sql(f"UPDATE {table.name} SET {assignments} WHERE id = {mark}", rows)


def _mark(connection: Connection) -> str:
    return "?" if connection.dialect.name == "sqlite" else "%s"
