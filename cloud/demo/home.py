"""A home pack with a stock BMS: Pylontech frames, played fast into a real gateway process."""

import os
import select
import struct
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from subprocess import Popen

import numpy as np

from cloud.analysis.simulation.home import Home, HomeRun
from cloud.demo.backtest import stride_end
from cloud.demo.devices import check_running, process, wait_for
from cloud.jobs.tuning.config import TuningConfig
from cloud.jobs.tuning.schedule import is_working
from cloud.store import Store
from cloud.store.packs import find_pack

PACK_ID = "sim-home"
STEP_S = 60

# The gateway forgets a current after 5 s, and the SOC and alarms after 30 s.
_FAST_EVERY_S, _SLOW_EVERY_S = 4, 20
_SOC_ID, _PACK_ID, _ALARMS_ID = 0x355, 0x356, 0x359
_POLL_S = 0.05
_GATEWAY_CONFIG = """\
pack_id = "{pack_id}"
can = {{ interface = "serial", channel = "{channel}", profile = "pylontech" }}
estimator = {{ chemistry = "lfp", series = {series}, capacity_ah = {ah}, period_s = {step_s} }}
broker = {{ port = {broker_port}, reconnect_max_s = 2 }}
spool = {{ directory = "spool" }}
uplink = {{ batches_per_s = 0 }}
telemetry = {{ batch_s = 3600, flush_after_s = 0.05, status_every_s = 5 }}
clock = {{ trusted = true, start_unix_s = {start_unix_s} }}
"""


@dataclass
class HomePack:
    """`row` is the next row of `run` to play. Its first row only marks the start of time."""

    run: HomeRun
    store: Store
    tuning: TuningConfig
    folder: Path
    gateway: Popen[str]
    link: int
    row: int = 1

    def play_until(self, end_s: float) -> None:
        """As fast as the loop can take it, and standing still while the learner works."""
        time_s = self.run.signals.time_s
        time_s = time_s[time_s <= end_s]
        while self.row < len(time_s):
            self.send_until(stride_end(self.store, PACK_ID, time_s, self.row))
            self._wait("telemetry", lambda: self._stored_samples() >= self.row - 1)
            self._wait("the learner", lambda: not is_working(self.store, PACK_ID, self.tuning))

    def send_until(self, end: int) -> None:
        """Send the rows before `end`, without waiting for the cloud."""
        rows = range(self.row, min(end, len(self.run.signals)))
        data = memoryview(b"".join(frame for row in rows for frame in _frames(self.run, row)))
        self.row += len(rows)
        while data:
            check_running(self.folder, "gateway", self.gateway)
            if select.select([], [self.link], [], _POLL_S)[1]:
                data = data[os.write(self.link, data) :]

    def wait_until_online(self) -> None:
        """Opening a serial port discards what waits in it, so no frame may go before that."""

        def is_listening() -> bool:
            with self.store.read() as connection:
                pack = find_pack(connection, PACK_ID)
            return bool(pack and pack.online and pack.model_hash)

        self._wait("the gateway", is_listening)

    def _stored_samples(self) -> int:
        with self.store.read() as connection:
            pack = find_pack(connection, PACK_ID)
        return pack.samples if pack else 0

    def _wait(self, what: str, done: Callable[[], bool]) -> None:
        wait_for(what, done, PACK_ID, partial(check_running, self.folder, "gateway", self.gateway))


@contextmanager
def running_home(
    home: Home,
    run: HomeRun,
    folder: Path,
    store: Store,
    tuning: TuningConfig,
    *,
    broker_port: int,
    start_unix_s: float,
) -> Iterator[HomePack]:
    """Start a gateway that knows only the pack's label. `run` has a row every `STEP_S`."""
    folder.mkdir()
    with ExitStack() as stack:
        near, far = os.openpty()
        stack.callback(os.close, near)
        stack.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(near, False)
        config = _GATEWAY_CONFIG.format(
            pack_id=PACK_ID,
            channel=os.ttyname(far),
            series=home.series,
            ah=home.label_ah,
            step_s=STEP_S,
            broker_port=broker_port,
            start_unix_s=start_unix_s,
        )
        (folder / "gateway.toml").write_text(config)
        gateway = stack.enter_context(process(folder, "gateway", "run --config gateway.toml"))
        pack = HomePack(run, store, tuning, folder, gateway, near)
        pack.wait_until_online()
        yield pack


def _frames(run: HomeRun, row: int) -> Iterator[bytes]:
    """A row's values hold over the step before it. The frame at its end brings the reading."""
    signals = run.signals
    scaled = np.array([signals.voltage_v[row], -signals.current_a[row], signals.temperature_c[row]])
    measured = struct.pack("<Hhh", *np.rint(scaled * (100, 10, 10)).astype(int))
    for time_s in range(STEP_S * (row - 1), STEP_S * row + 1, _FAST_EVERY_S):
        yield _frame(time_s, _PACK_ID, measured)
        if time_s % _SLOW_EVERY_S == 0:
            yield _frame(time_s, _SOC_ID, struct.pack("<HH", round(100 * run.bms_soc[row]), 100))
            yield _frame(time_s, _ALARMS_ID, bytes(4))


def _frame(time_s: int, can_id: int, data: bytes) -> bytes:
    """As python-can's `serial` interface writes it."""
    return struct.pack("<BIBI", 0xAA, 1000 * time_s, len(data), can_id) + data + b"\xbb"
