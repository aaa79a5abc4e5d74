"""One pack's master BMS and gateway, each a process of its own, joined by a CAN link."""

import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bms_core.estimators import default_settings
from bms_core.io.models import save_settings
from cloud.demo.packs import DemoPack

_STOP_WAIT_S = 10.0
_POLL_S = 0.01
_PATIENCE_S = 180.0
_GATEWAY_CONFIG = """\
pack_id = "{pack_id}"
can = {{ interface = "serial", channel = "can" }}
broker = {{ port = {broker_port}, reconnect_max_s = 2 }}
spool = {{ directory = "spool" }}
uplink = {{ batches_per_s = 0 }}
telemetry = {{ flush_after_s = {flush_after_s}, status_every_s = 5 }}
clock = {{ trusted = true, start_unix_s = {start_unix_s} }}
"""


class DemoError(RuntimeError):
    """A part of the demo stopped or stalled."""


class Progress(BaseModel):
    """The master's last word."""

    state: Literal["waiting", "running", "held"] = "waiting"
    samples_sent: int = 0
    time_s: float = 0.0
    soc: float | None = None
    r_k: float | None = None


class Devices:
    def __init__(
        self, folder: Path, master: subprocess.Popen[str], gateway: subprocess.Popen[str]
    ) -> None:
        self.progress = Progress()
        self._folder = folder
        self._master = master
        self._gateway = gateway
        threading.Thread(target=self._listen, name="master", daemon=True).start()

    def play(self, speed: float, until_s: float) -> None:
        # The master obeys line by line, so it must never hold the new limit with the old speed.
        self._order("until 0", f"speed {speed}", f"until {until_s}")

    def reboot(self) -> None:
        self._order("reboot")

    def check(self) -> None:
        check_running(self._folder, "master", self._master)
        check_running(self._folder, "gateway", self._gateway)

    def _order(self, *lines: str) -> None:
        assert self._master.stdin
        with suppress(BrokenPipeError):  # `check` says why
            print(*lines, sep="\n", file=self._master.stdin, flush=True)

    def _listen(self) -> None:
        assert self._master.stdout
        with self._master.stdout as lines:
            for line in lines:
                self.progress = Progress.model_validate_json(line)


@contextmanager
def running(
    pack: DemoPack, folder: Path, broker_port: int, start_unix_s: float
) -> Iterator[Devices]:
    """Start both, with the master held at its first sample."""
    folder.mkdir()
    (folder / "model.json").write_text(pack.model.to_json())
    save_settings(folder / "settings.json", pack.settings or default_settings(pack.model))
    tables = {
        "cell_voltages_v": pack.cell_voltages_v,
        "cell_temperatures_c": pack.cell_temperatures_c,
    }
    arrays: dict[str, Any] = {k: v.astype(np.float32) for k, v in tables.items() if v is not None}
    np.savez(folder / "sensors.npz", **vars(pack.measured), **arrays)
    (folder / "gateway.toml").write_text(
        _GATEWAY_CONFIG.format(
            pack_id=pack.id,
            broker_port=broker_port,
            flush_after_s=5 * pack.step_s,
            start_unix_s=start_unix_s,
        )
    )
    simulate = "simulate sensors.npz --model model.json --settings settings.json --link can"
    with ExitStack() as stack:
        master = stack.enter_context(
            process(folder, "master", f"{simulate} --until 0 --repeat --control --json")
        )
        gateway = stack.enter_context(process(folder, "gateway", "run --config gateway.toml"))
        yield Devices(folder, master, gateway)


def poll(done: Callable[[], bool], check: Callable[[], object], patience_s: float) -> bool:
    """Whether `done` came true in time. `check` raises if a process has ended."""
    deadline_s = time.monotonic() + patience_s
    while not done():
        check()
        if time.monotonic() > deadline_s:
            return False
        time.sleep(_POLL_S)
    return True


def wait_for(
    what: str, done: Callable[[], bool], pack_id: str, check: Callable[[], object]
) -> None:
    if not poll(done, check, _PATIENCE_S):
        raise DemoError(f"{pack_id}: gave up after waiting {_PATIENCE_S:g} s for {what}")


def check_running(folder: Path, name: str, child: subprocess.Popen[str]) -> None:
    if child.poll() is not None:
        said = (folder / f"{name}.log").read_text(errors="replace").splitlines()
        raise DemoError(f"the {name} stopped: {said[-1] if said else child.returncode}")


@contextmanager
def process(folder: Path, name: str, arguments: str) -> Iterator[subprocess.Popen[str]]:
    # Settings meant for a real gateway on this machine must not point ours at a real bus or broker.
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("BMS_GATEWAY_")}
    # Where it can be had, this ends the child even if the demo is killed outright.
    tether = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
    with (folder / f"{name}.log").open("w") as log:
        child = subprocess.Popen(
            [*tether, sys.executable, "-m", "gateway", *arguments.split()],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if name == "master" else log,
            stderr=log,
            text=True,
            start_new_session=True,  # Ctrl-C is for the demo, which stops its parts in order.
        )
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(_STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
        assert child.stdin
        with suppress(BrokenPipeError):
            child.stdin.close()
