"""Reading a log file."""

import gzip
from pathlib import Path

import numpy as np

from bms_core.errors import InputError
from bms_core.signals import Signals
from cloud.logs.log import Log
from cloud.logs.options import ReadOptions


def read_log(path: Path, options: ReadOptions | None = None) -> Log:
    """Read a log."""
    try:
        data = path.read_bytes()
        text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
        header, *lines = text.splitlines()
        try:
            table = np.loadtxt(lines, delimiter=",", ndmin=2)
        except ValueError:
            table = np.genfromtxt(lines, delimiter=",", ndmin=2)
        found = dict(zip(header.split(","), np.ascontiguousarray(table.T), strict=True))
        temperature_c = found.get("temperature_c", np.full(len(table), np.nan))
        signals = Signals(found["time_s"], found["current_a"], found["voltage_v"], temperature_c)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: {error}") from error
    return Log(signals, found.get("soc_ref"), found.get("bms_soc"), path.name)
