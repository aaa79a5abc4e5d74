"""The processes under test, and the benchmark's own record of what it may hold against them."""

import os
import random
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.rig.gateway import PACK_ID, GatewayProcess, wait_until
from benchmarks.rig.master import SampleId, SteppedMaster
from benchmarks.rig.mosquitto import Mosquitto
from benchmarks.rig.postgres import Postgres
from benchmarks.rig.proxy import Proxy
from benchmarks.rig.wrong_clock import WrongClock
from bms_core.io.mqtt import Transport
from bms_core.wire.batch import Batch, decode_batch
from cloud.jobs.tuning.runs import count_unfinished
from cloud.store import Store
from cloud.store.commands import StoredCommand, create_command, get_command
from cloud.store.models import register_model
from cloud.store.packs import find_pack
from gateway.spool import Key
from gateway.spool.segment import unpack_records

BATCH_SAMPLES = 50
CAP_BYTES = 150_000
PATIENCE_S = 180.0  # a first tuning run has to compile

_CLOUD_CONFIG = """
database = "{database}"
[broker]
port = {port}
reconnect_min_s = 0.05
reconnect_max_s = 0.3
[commands]
repeat_s = 0.2
max_repeat_s = 0.5
restore_after_s = 3600
[worker]
lease_s = 1
compact_every_s = 0.2
[tuning]
mode = "off"
poll_s = 0.1
"""


class Role:
    """One role of the service, as a process."""

    def __init__(self, folder: Path, name: str, clock: WrongClock) -> None:
        config = str(folder / "cloud.toml")
        self._command = [*clock.launcher, "cloud", "serve", "--config", config, "--role", name]
        self.log_file = folder / f"{name}.log"
        self.start()

    def start(self) -> None:
        # The caller's own settings could point at a service that is in use.
        clean = {name: text for name, text in os.environ.items() if "BMS_CLOUD_" not in name}
        with self.log_file.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=clean)

    def has_started(self) -> bool:
        return b"Running: " in self.log_file.read_bytes()[self._log_start :]

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class World:
    """Timeouts are a tenth of the defaults or less, so that many faults fit into a short run."""

    def __init__(
        self, folder: Path, seed: int, stack: ExitStack, postgres: Postgres | None
    ) -> None:
        self.postgres = postgres
        self.random = random.Random(seed)
        self.commands: list[StoredCommand] = []
        self.unspooled: set[SampleId] = set()
        self.may_be_dropped: dict[Key, list[SampleId]] = {}
        self.not_restored = 0

        self.broker = stack.enter_context(Mosquitto(folder / "broker"))
        self.proxy = stack.enter_context(Proxy(self.broker.port))
        self.publisher = stack.enter_context(Transport(self.broker.config(), "cloudbms.faults"))
        database = postgres.create_database() if postgres else folder / "cloudbms.sqlite"
        self.store = stack.enter_context(Store(database))
        config = _CLOUD_CONFIG.format(database=database, port=self.broker.port)
        (folder / "cloud.toml").write_text(config)
        self.service_clock = WrongClock(folder / "service.clock")
        self.gateway_clock = WrongClock(folder / "gateway.clock")
        self.ingest = Role(folder, "ingest", self.service_clock)
        stack.callback(self.ingest.kill)
        self.worker = Role(folder, "worker", self.service_clock)
        stack.callback(self.worker.kill)
        self.bms = stack.enter_context(SteppedMaster(folder / "can", seed))
        settings: dict[str, dict[str, object]] = {
            "broker": {"keep_alive_s": 1},
            "spool": {"cap_mb": CAP_BYTES / 1e6},
            "uplink": {"ack_timeout_s": 0.5},
            "clock": {"trusted": True},
        }
        self.gateway = stack.enter_context(
            GatewayProcess(folder, self.proxy.port, settings, launcher=self.gateway_clock.launcher)
        )
        with self.store.write() as connection:
            register_model(connection, PACK_ID, self.bms.model, actor="faults")

    def start_gateway(self) -> None:
        self.gateway.start()
        self.bms.wait_for_gateway()

    def kill_gateway(self) -> None:
        """Samples that were still on their way to the spool are noted, and not called lost."""
        self.gateway.kill()
        newest = self.newest_spooled()
        self.unspooled |= {(self.bms.boot_id, n) for n in range(newest + 1, self.bms.count)}

    def drive(self, seconds: float) -> None:
        """Go on sampling, at up to 50 times real time."""
        for _ in range(round(seconds / 0.02)):
            self.bms.step(10)
            time.sleep(0.02)

    def wait(self, condition: Callable[[], object], what: str) -> None:
        def answering() -> object:
            if self.gateway.process.poll() is not None:
                raise RuntimeError(f"the gateway died\n{self._last_logs()}")
            for role in (self.ingest, self.worker):
                if role.process.poll() not in (None, -signal.SIGKILL):
                    raise RuntimeError(f"the {role.log_file.stem} died\n{self._last_logs()}")
            self.bms.answer()
            return condition()

        try:
            wait_until(answering, what, PATIENCE_S)
        except TimeoutError as error:
            error.add_note(self._last_logs())
            raise

    def catch_up(self) -> None:
        """Sample on, and wait until no more than the batch being filled is outside the spool."""
        self.bms.step(BATCH_SAMPLES + 1)
        self.wait(
            lambda: self.newest_spooled() >= self.bms.count - 1 - BATCH_SAMPLES,
            "the gateway to spool its samples",
        )

    def recover(self) -> None:
        before = self.samples_stored()

        def storing() -> bool:
            self.bms.step(5 if self._spool_bytes() < CAP_BYTES / 2 else 0)
            return self.samples_stored() > before

        self.wait(storing, "telemetry to reach the store")

    def finish_jobs(self) -> int:
        """Gives how many never end."""

        def unfinished() -> int:
            with self.store.read() as connection:
                return count_unfinished(connection)

        with suppress(TimeoutError):
            self.wait(lambda: not unfinished(), "the jobs to end")
        return unfinished()

    def drain(self, share_of_cap: float) -> None:
        """Sample slowly until the spool is that empty."""

        def drained() -> bool:
            self.bms.step(5)
            return self._spool_bytes() <= share_of_cap * CAP_BYTES

        if self._spool_bytes() > share_of_cap * CAP_BYTES:
            self.wait(drained, "the spool to drain")

    def spool_files(self) -> list[Path]:
        return sorted(self.gateway.spool.glob("[0-9]*"))

    def batches_in(self, file: Path) -> list[Batch]:
        with suppress(FileNotFoundError):
            return [decode_batch(each) for each in unpack_records(file.read_bytes())[0].values()]
        return []

    def newest_spooled(self) -> int:
        """The number of this boot's newest sample in the spool, or -1."""
        for file in reversed(self.spool_files()):
            for batch in reversed(self.batches_in(file)):
                if batch.boot_id == self.bms.boot_id and len(batch.samples):
                    return batch.first_sample + len(batch.samples) - 1
        return -1

    def allow_dropping(self, batches: list[Batch]) -> None:
        """These may go missing, but only if the gateway reports each as a gap."""
        for batch in batches:
            numbers = range(batch.first_sample, batch.first_sample + len(batch.samples))
            self.may_be_dropped[batch.stream, batch.seq] = [(batch.boot_id, n) for n in numbers]

    def command(self, ttl_s: float = 3600) -> StoredCommand:
        change = {"r_k": 1.0 + len(self.commands), "current_offset_a": self.random.uniform(-3, 3)}
        with self.store.write() as connection:
            command = create_command(connection, PACK_ID, change, actor="faults", ttl_s=ttl_s)
        self.commands.append(command)
        return command

    def current(self, command: StoredCommand) -> StoredCommand:
        with self.store.read() as connection:
            return get_command(connection, PACK_ID, command.id)

    def samples_stored(self) -> int:
        with self.store.read() as connection:
            pack = find_pack(connection, PACK_ID)
        return pack.samples if pack else 0

    def _last_logs(self) -> str:
        logs = (self.gateway.log_file, self.ingest.log_file, self.worker.log_file)
        return "\n".join(f"{log.name}:\n{log.read_text()[-1500:]}" for log in logs)

    def _spool_bytes(self) -> int:
        total = 0
        for file in self.spool_files():
            with suppress(FileNotFoundError):
                total += file.stat().st_blocks * 512
        return total
