"""Writing many rows through the driver, at a fraction of the cost of compiled statements.

Names come from our own tables, and values are always parameters. SQLite runs in our process and
takes a statement for each row. PostgreSQL gets one statement, with all its rows as JSON.
"""

import json
from collections.abc import Iterable, Sequence
from operator import attrgetter

from sqlalchemy import Connection, Table

_Rows = list[tuple[object, ...]]


def insert_rows(connection: Connection, table: Table, names: Sequence[str], rows: _Rows) -> None:
    if not rows:
        return
    listed = ", ".join(names)
    start = f"INSERT INTO {table.name} ({listed})"
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"{start} VALUES ({', '.join('?' * len(names))})", rows)
    else:
        statement = f"{start} SELECT {listed} FROM {_given(table)}"
        connection.exec_driver_sql(statement, (_as_json(names, rows),))


def update_rows(
    connection: Connection, table: Table, names: Sequence[str], objects: Iterable[object]
) -> None:
    """Write the named attributes of each object to the row that has its `id`."""
    if not (rows := list(map(attrgetter(*names, "id"), objects))):
        return
    if connection.dialect.name == "sqlite":
        changes = ", ".join(f"{name} = ?" for name in names)
        connection.exec_driver_sql(f"UPDATE {table.name} SET {changes} WHERE id = ?", rows)
    else:
        changes = ", ".join(f"{name} = given.{name}" for name in names)
        source = f"FROM {_given(table)} WHERE given.id = {table.name}.id"
        statement = f"UPDATE {table.name} SET {changes} {source}"
        connection.exec_driver_sql(statement, (_as_json([*names, "id"], rows),))


def _given(table: Table) -> str:
    return f"json_populate_recordset(NULL::{table.name}, %s) AS given"


def _as_json(names: Sequence[str], rows: _Rows) -> str:
    records = [dict(zip(names, row, strict=True)) for row in rows]
    return json.dumps(records, default=lambda data: rf"\x{data.hex()}")
