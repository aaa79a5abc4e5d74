"""The whole loop, through the command: real processes, CAN frames, broker and database."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from benchmarks.rig.mosquitto import free_port
from bms_core.io.models import save_model
from cloud.analysis.simulation import loads
from cloud.analysis.simulation.pack import PackDesign, simulate
from cloud.demo.packs import laboratory_model
from cloud.logs import write_table
from tests.support.api import Api
from tests.support.processes import run, wait_for

ORIGIN_S = 1_700_000_000


def cell_log(folder, minutes, *, with_truth=True):
    """The flags that play a simulated cell's log, as a user plays a measured one."""
    cell = simulate(PackDesign(series=1, parallel=1), loads.dst(60 * minutes, 1), 1)
    columns = vars(cell.signals) | {"time_s": cell.signals.time_s + ORIGIN_S}
    write_table(folder / "cell.csv", columns | ({"soc_ref": cell.true_soc} if with_truth else {}))
    save_model(folder / "cell.json", laboratory_model().scaled(1 / 16, 1 / 3))
    return ["--log", folder / "cell.csv", "--model", folder / "cell.json"], cell


def test_the_loop_tunes_a_log_and_loses_nothing(tmp_path):
    flags, cell = cell_log(tmp_path, minutes=55)
    done = run("cloud", "demo", "--once", "--json", *flags, "-o", "stored.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    told = json.loads(done.stdout)
    stored = np.genfromtxt(tmp_path / "stored.csv", delimiter=",", names=True)

    assert told["samples_sent"] == told["samples_stored"] == len(stored)
    assert stored["time_s"] - ORIGIN_S == pytest.approx(np.arange(32991) / 10, abs=1e-3)
    assert told["r_k_before"] == stored["r_k"][0] == 0.01
    assert told["r_k_after"] == stored["r_k"][-1] != 0.01
    update = np.argmax(stored["r_k"] != 0.01)
    assert 1800 <= stored["time_s"][update] - ORIGIN_S <= 2400
    # Until then the cloud's replay of the starting settings is the device's own filter.
    assert stored["soc_untuned"][:update] == pytest.approx(stored["soc"][:update], abs=1e-4)
    truth = np.interp(stored["time_s"] - ORIGIN_S, cell.signals.time_s, cell.true_soc)
    worst = 100 * np.abs(stored["soc"] - truth)[update:].max()
    assert told["max_error_tuned"] == pytest.approx(worst, abs=0.01)
    assert worst < min(1, told["max_error_untuned"] / 2)
    with_defaults = 100 * np.abs(stored["soc_defaults"] - truth)[update:].max()
    assert told["max_error_defaults"] == pytest.approx(with_defaults, abs=0.01)
    assert with_defaults < told["max_error_untuned"]
    assert (tmp_path / "cloudbms-demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_log_too_short_to_tune_says_so(tmp_path):
    flags, _ = cell_log(tmp_path, minutes=2, with_truth=False)
    done = run("cloud", "demo", "--once", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "made no update" in done.stdout
    assert "1,191 of 1,191 samples" in done.stdout


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_live_demo_serves_a_fleet_takes_a_push_and_leaves_nothing_behind(tmp_path):
    flags, _ = cell_log(tmp_path, minutes=10)
    url = f"http://127.0.0.1:{(port := free_port())}"
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"BMS_CLOUD_TOKEN": "open sesame", "TMPDIR": str(scratch)}
    command = [sys.executable, "-m", "cloud", "demo", "--port", str(port), *flags]
    with (
        subprocess.Popen(
            command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
        ) as demo,
        Api(url, "open sesame") as api,
    ):
        try:
            said = ""
            while "until Ctrl-C" not in said:
                said += (line := demo.stderr.readline())
                assert line, said
            assert url in said
            assert "sesame" not in said

            def fleet():
                time.sleep(0.2)  # or the polling takes the processor from the demo
                return {pack["id"]: pack for pack in api.read("packs")["items"]}

            wait_for(lambda: not fleet()["sim-patchy-uplink"]["online"])
            first = fleet()
            assert len(first) == 6
            assert "day 3:" in said
            assert api.read("packs/sim-home/learning")["device_runs_learnt"]
            pushed = run("cloud", "push", "measured", "--r-k", 10, "--url", url, env=environment)
            assert pushed.returncode == 0, pushed.stderr
            assert fleet()["measured"]["r_k"] == 10
            wait_for(
                lambda: all(p["soc"] != first[name]["soc"] for name, p in fleet().items()), 120
            )
            parts = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGTERM)
            demo.communicate(timeout=60)
    assert demo.returncode == 0
    assert not psutil.wait_procs(parts, timeout=10)[1]
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--log", "a.csv"], "--model"),
        (["--log", "absent.csv", "--model", "absent.json"], "absent.csv"),
        (["--preset", "papre"], "full, paper"),
        (["--offset-c-rate", "nan"], "-0.1 to 0.1"),
        (["-o", "nowhere/out.csv"], "nowhere"),
        (["--plot", "plot.bmp"], "plot.bmp"),
    ],
)
def test_bad_input_gets_one_line_before_anything_starts(tmp_path, flags, named):
    done = run("cloud", "demo", "--once", *flags, cwd=tmp_path)
    assert done.returncode == 2
    assert named in done.stderr
    assert len(done.stderr.splitlines()) == 1
