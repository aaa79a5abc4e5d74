"""What the simulated master's sensors measure, from a clean CSV file or a NumPy .npz file."""

import csv
import gzip
import math
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms_core.errors import InputError
from bms_core.signals import Floats, Signals
from gateway.protocol.frames import MAX_CELLS

_REQUIRED = ("time_s", "current_a", "voltage_v")
_CELL_COLUMNS = {"cell_voltages_v": r"cell_\d+_v", "cell_temperatures_c": r"cell_\d+_c"}
_LATEST_S = 4e9


@dataclass(frozen=True)
class Recording:
    """The cell tables have a row for each sample, and may have no columns."""

    signals: Signals
    cell_voltages_v: Floats
    cell_temperatures_c: Floats


def read_recording(path: Path) -> Recording:
    try:
        return _checked(_read_npz(path) if path.suffix == ".npz" else _read_csv(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (ValueError, EOFError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        hint = "`bms-cloud convert` makes a clean log"
        raise InputError(f"{path}: {' '.join(str(error).split())}; {hint}") from error


def _read_npz(path: Path) -> dict[str, Floats]:
    with zipfile.ZipFile(path), np.load(path) as arrays:
        wanted = {*_REQUIRED, "temperature_c", *_CELL_COLUMNS}
        return {name: arrays[name].astype(float) for name in wanted.intersection(arrays)}


def _read_csv(path: Path) -> dict[str, Floats]:
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "rt", encoding="utf-8-sig", newline="") as file:
        lines = csv.reader(file)
        names = [name.strip() for name in next(lines, [])]
        if missing := [name for name in _REQUIRED if name not in names]:
            raise ValueError(f"there is no column {missing[0]}")
        rows = []
        for row in filter(None, lines):
            if len(row) != len(names):
                raise ValueError(f"line {lines.line_num} has {len(row)} of {len(names)} columns")
            rows.append([float(text) if text.strip() else math.nan for text in row])
    table = np.array(rows).reshape(-1, len(names))
    columns = dict(zip(names, table.T, strict=True))
    for key, pattern in _CELL_COLUMNS.items():
        columns[key] = table[:, [bool(re.fullmatch(pattern, name)) for name in names]]
    return columns


def _checked(columns: dict[str, Floats]) -> Recording:
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise ValueError(f"there is no column {missing[0]}")
    time_s = columns["time_s"]
    if time_s.ndim != 1 or len(time_s) == 0:
        raise ValueError("there are no samples")
    if not (time_s[0] >= 0 and (np.diff(time_s) >= 0).all() and time_s[-1] < _LATEST_S):
        raise ValueError("time_s must be known, start at 0 or later, and never fall")
    temperature_c = columns.get("temperature_c", np.full(len(time_s), np.nan))
    readings = (columns["current_a"], columns["voltage_v"], temperature_c)
    if any(column.shape != time_s.shape for column in readings):
        raise ValueError("the columns differ in length")
    cells = [columns.get(key, np.empty((len(time_s), 0))) for key in _CELL_COLUMNS]
    if any(t.ndim != 2 or len(t) != len(time_s) or t.shape[1] > MAX_CELLS for t in cells):
        raise ValueError(f"a cell table needs a row a sample and at most {MAX_CELLS} columns")
    return Recording(Signals(time_s, *readings), *cells)
