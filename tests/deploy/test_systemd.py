import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import ROOT, need_program
from tests.support.processes import run

UNITS = ROOT / "deploy" / "systemd"
DAEMONS = {"bms-gateway.service": "gateway", "bms-cloud.service": "cloud"}


def analyze(*words):
    command = [need_program("systemd-analyze"), "--man=no", *words]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", [*DAEMONS, "bms-can@.service"])
def test_systemd_accepts_the_unit(tmp_path, name):
    # systemd wants the programs to exist, so one that does stands in.
    text = (UNITS / name).read_text().replace("=ip ", "=true ").replace("=-ip ", "=-true ")
    unit = tmp_path / name.replace("@", "@can0")
    unit.write_text(text.replace("/opt/cloudbms/bin", str(Path(sys.executable).parent)))
    done = analyze("verify", unit)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "bms-" in line]) == (
        0,
        [],
    )


@pytest.mark.parametrize("name", DAEMONS)
def test_a_daemon_is_confined_and_watched(name):
    done = analyze("security", "--offline=yes", "--threshold=30", "--json=short", UNITS / name)
    assert done.returncode == 0, done.stdout
    passed = {item["json_field"] for item in json.loads(done.stdout) if item["set"]}
    assert {"UserOrDynamicUser", "NoNewPrivileges", "ProtectSystem"} <= passed
    assert "\nWatchdogSec=" in (UNITS / name).read_text()


@pytest.mark.parametrize("name", DAEMONS)
def test_the_command_line_of_a_unit_is_one_that_the_program_takes(tmp_path, name):
    line = (UNITS / name).read_text().split("ExecStart=")[1].splitlines()[0]
    _, *words, _ = shlex.split(line)
    done = run(DAEMONS[name], *words, tmp_path / "absent.toml")
    assert "absent.toml: No such file" in done.stderr


def test_the_gateways_user_can_open_a_serial_adapter_outside_its_unit(tmp_path):
    (tmp_path / "etc").mkdir()
    command = [need_program("systemd-sysusers"), f"--root={tmp_path}", UNITS / "cloudbms.sysusers"]
    subprocess.run(command, capture_output=True, check=True)
    groups = (tmp_path / "etc" / "group").read_text().splitlines()
    assert any(line.startswith("dialout:") and line.endswith(":bms-gateway") for line in groups)
