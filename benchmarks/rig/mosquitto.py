"""A real Mosquitto on loopback that can be killed and started again on the same ports."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

from bms_core.io.mqtt import BrokerConfig

HOST = "127.0.0.1"
_PLAIN = """
listener {port} {host}
allow_anonymous true
max_packet_size 131072
max_inflight_messages 100
max_queued_messages 100000
set_tcp_nodelay true
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


class Mosquitto:
    """Plain MQTT for anyone on `port`. `extra` holds more lines of configuration."""

    def __init__(self, folder: Path, extra: str = "") -> None:
        self.folder = folder
        self.port = free_port()
        self.log_file = folder / "mosquitto.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._extra = extra

    def settings(self) -> str:
        return _PLAIN.format(port=self.port, host=HOST)

    def config(self, **changes: object) -> BrokerConfig:
        """How a client reaches this broker, with quick reconnection."""
        quick = {"reconnect_min_s": 0.05, "reconnect_max_s": 0.5}
        return BrokerConfig.model_validate({"host": HOST, "port": self.port} | quick | changes)

    def start(self) -> Self:
        program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
        if program is None:
            raise FileNotFoundError("mosquitto is not installed")
        self.folder.mkdir(parents=True, exist_ok=True)
        file = self.folder / "mosquitto.conf"
        # Started as root it would change to a user who cannot read our files.
        file.write_text(f"user {getpass.getuser()}\n{self.settings()}\n{self._extra}\n")
        with self.log_file.open("ab") as log:
            start = log.tell()
            self.process = subprocess.Popen([program, "-c", file], stdout=log, stderr=log)
        deadline_s = time.monotonic() + 30
        while b" running" not in self.log_file.read_bytes()[start:]:
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                self.kill()
                raise RuntimeError(f"Mosquitto did not start: {self.log_file.read_text()[-500:]}")
            time.sleep(0.01)
        return self

    def kill(self) -> None:
        """As `kill -9` does."""
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self) -> None:
        self.kill()
        self.start()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()
