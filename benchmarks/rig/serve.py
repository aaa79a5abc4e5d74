"""`bms-cloud serve` as a real process."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Self

_START_S = 120


class Serve:
    """Starts at once with these flags and variables. Entering the block waits until it is up."""

    def __init__(self, folder: Path, *words: object, **environment: str) -> None:
        # The caller's own settings could point at a service that is in use.
        clean = {name: text for name, text in os.environ.items() if "BMS_CLOUD_" not in name}
        command = [sys.executable, "-m", "cloud", "serve", *map(str, words)]
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".log", delete=False) as log:
            self._log_file = Path(log.name)
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=clean | environment
            )

    @property
    def output(self) -> str:
        return self._log_file.read_text()

    @property
    def url(self) -> str | None:
        found = re.search(r"^Dashboard: (\S+)", self.output, re.MULTILINE)
        return found[1] if found else None

    def __enter__(self) -> Self:
        deadline_s = time.monotonic() + _START_S
        while "\nRunning: " not in self.output:
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                self.kill()
                raise RuntimeError(f"the service did not start: {self.output[-2000:]}")
            time.sleep(0.02)
        return self

    def kill(self) -> None:
        """As `kill -9` does."""
        self.process.kill()
        self.process.wait()

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()
