import io
import sys

import pytest
import typer

from bms_core.errors import InputError
from cloud.cli.reading import Read, reads_logs
from tests.support.logs import table


def count_rows(path, *flags):
    app, counts = typer.Typer(), []

    @app.command()
    @reads_logs
    def count(*, read: Read) -> None:
        counts.append(len(read(path)))

    app(list(flags), standalone_mode=False)
    return counts[0]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_read_shows_a_bar_only_on_a_terminal(tmp_path, monkeypatch, terminal):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("cloud.logs.tables.source._BLOCK_CHARACTERS", 1000)
    path = tmp_path / "[bold]log.csv"
    path.write_text(table() + "".join(f"{t},0,3.7,25\n" for t in range(8000, 18_000)))
    assert count_rows(path) == 10_240
    assert ("Reading [bold]log.csv" in screen.getvalue()) == terminal


def test_a_flag_without_its_role_is_refused(tmp_path):
    with pytest.raises(InputError, match="--unit takes ROLE=VALUE, not 'mA'"):
        count_rows(tmp_path / "log.csv", "--unit", "mA")
