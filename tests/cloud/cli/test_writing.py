import pytest
from typer.testing import CliRunner

from bms_core.errors import InputError
from cloud.cli.commands import compare, demo, estimate, fit, tune


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (fit, "log.csv --capacity-ah 2 --chemistry nmc"),
        (tune, "log.csv --model m"),
        (estimate, "log.csv --model m"),
        (compare, "log.csv --model m"),
        (demo, "--once --log log.csv --model m"),
    ],
)
@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("-o ./log.csv", "overwrite the original"),
        ("-o a.png --plot a.png", "different names"),
        ("-o nowhere/a", "no folder nowhere"),
        ("-o a --plot nowhere/a.png", "no folder nowhere"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(
    tmp_path, monkeypatch, command, words, outputs, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("mine")
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(command.app, f"{words} {outputs}", catch_exceptions=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
