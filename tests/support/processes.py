"""Running our commands as a user does, and waiting for what they do."""

import subprocess
import sys
import time


def run(package, *words, **options):
    """Run `bms-cloud` (package "cloud") or `bms-gateway` ("gateway") to its end."""
    command = [sys.executable, "-m", package, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def wait_for(condition, timeout_s=60):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
        time.sleep(0.02)
    return value
