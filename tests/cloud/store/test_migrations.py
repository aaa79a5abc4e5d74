import hashlib
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import import_module

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import Engine, event, text

from bms_core.errors import InputError
from cloud.store import Store
from cloud.store.schema import metadata
from tests.support.needs import ROOT


def import_every_table():
    for path in (ROOT / "cloud").rglob("*.py"):
        if "= Table(\n" in path.read_text():
            import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))


def test_the_migrations_make_the_tables_that_the_code_uses(any_store):
    import_every_table()
    with any_store.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_several_may_open_a_new_database_at_once(database):
    with ThreadPoolExecutor(4) as pool:
        stores = list(pool.map(Store, [database] * 4))
    for opened in stores:
        with opened, opened.read() as connection:
            assert connection.scalar(text("SELECT count(*) FROM packs")) == 0


def test_opening_waits_for_a_writer_that_comes_before_the_switch_to_wal(tmp_path):
    path = tmp_path / "new.sqlite"
    rival = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    release = threading.Timer(0.2, rival.close)

    def get_in_first(_connection, _cursor, statement, *_):
        if "journal_mode" in statement and release.ident is None:
            rival.execute("BEGIN IMMEDIATE")
            release.start()

    event.listen(Engine, "before_cursor_execute", get_in_first)
    try:
        with Store(path) as opened, opened.read() as connection:
            assert connection.scalar(text("PRAGMA journal_mode")) == "wal"
    finally:
        event.remove(Engine, "before_cursor_execute", get_in_first)
        release.join()


def test_a_database_from_a_newer_version_is_refused(database):
    with Store(database) as opened, opened.write() as connection:
        connection.execute(text("DELETE FROM alembic_version"))
        connection.execute(text("INSERT INTO alembic_version VALUES ('9999')"))
    with pytest.raises(InputError, match=r"newer version.*9999"):
        Store(database)


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        (
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9')",
            "newer version",
        ),
        ("CREATE TABLE recipes (name)", "another program"),
    ],
)
def test_a_refused_file_keeps_every_byte(tmp_path, script, complaint):
    path = tmp_path / "other.sqlite"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    before = hashlib.sha256(path.read_bytes()).digest()
    with pytest.raises(InputError, match=complaint):
        Store(path)
    assert hashlib.sha256(path.read_bytes()).digest() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_is_no_database_is_named(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("not a database, but long enough to be taken for one" * 10)
    with pytest.raises(InputError, match=r"notes\.txt.*not a database"):
        Store(path)


@pytest.mark.parametrize("url", ["mysql://u:secret@127.0.0.1/x", "postgresql://u:secret@h:x/y"])
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(InputError) as refusal:
        Store(url)
    assert "secret" not in str(refusal.value)
