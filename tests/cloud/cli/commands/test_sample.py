import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bms_core.errors import InputError
from bms_core.io import program
from cloud.cli import commands
from tests.support.needs import ROOT


def call(*words):
    done = CliRunner().invoke(program.build("", commands), words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


@pytest.mark.long
def test_the_readmes_log_examples_run_as_typed(tmp_path, monkeypatch):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (block,) = (block for block in blocks if "bms-cloud sample" in block)
    monkeypatch.chdir(tmp_path)
    said = {}
    for line in re.split(r"\n|&&", block.strip()):
        name, *words = shlex.split(line, comments=True)
        if name == "cd":
            monkeypatch.chdir(*words)
        else:
            assert name == "bms-cloud"
            said[words[0]] = call(*words).stdout
    assert "of the label" in said["learn"]
    assert "simulated" in said["sample"]
    assert float(re.search(r"([\d.]+) points RMS", said["estimate"])[1]) < 1
    assert float(re.search(r"SOH +([\d.]+)", said["health"])[1]) == pytest.approx(88, abs=2)


def test_a_users_own_log_is_not_overwritten(tmp_path):
    (mine := tmp_path / "drive2.csv").write_text("mine")
    with pytest.raises(InputError, match=r"drive2\.csv exists already"):
        call("sample", str(tmp_path))
    assert list(Path(tmp_path).iterdir()) == [mine]
    assert mine.read_text() == "mine"
    with pytest.raises(InputError, match="cannot make the folder"):
        call("sample", str(mine))
