"""Time and memory of reading long logs, beside NumPy's own CSV reader on the clean file.

    python -m benchmarks.reading [--rows 1000000 10000000]

The logs are simulated. Each reading runs in a process of its own, so that its peak memory shows.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from gzip import GzipFile
from pathlib import Path

import numpy as np

from bms_core.errors import InputError
from cloud.logs import read_log
from cloud.logs.tables.limits import MAX_LINES
from cloud.logs.writer import table_text

_ROWS_AT_ONCE = 100_000
_HEADINGS = "time_s,current_a,voltage_v,temperature_c\n"


def _drive(rows: int) -> Iterator[str]:
    """The rows of a clean 10 Hz log, in pieces."""
    random = np.random.default_rng(0)
    for start in range(0, rows, _ROWS_AT_ONCE):
        time_s = np.arange(start, min(start + _ROWS_AT_ONCE, rows)) / 10
        current_a = np.repeat(random.normal(0, 3, len(time_s) // 10 + 1), 10)[: len(time_s)]
        voltage_v = 3.7 - 0.03 * current_a + random.normal(0, 1e-3, len(time_s))
        columns = (time_s, current_a.round(4), voltage_v.round(5), np.full(len(time_s), 25.5))
        _, *pieces = table_text(dict(zip("tivc", columns, strict=True)))
        yield "".join(pieces)


def _with_dates(text: str) -> str:
    times, _, rests = zip(*(line.partition(",") for line in text.splitlines()), strict=True)
    since = (1000 * np.array(times, dtype=float)).round().astype("timedelta64[ms]")
    dates = np.datetime_as_string(np.datetime64("2024-03-01") + since).tolist()
    return "".join(f"{date},{rest}\n" for date, rest in zip(dates, rests, strict=True))


_STYLES: dict[str, Callable[[str], str]] = {
    "clean": str,
    "gzip": str,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "dates": _with_dates,
    "empty cells": lambda text: text.replace("1,25.5\n", "1,\n"),
}


def _write(path: Path, style: str, clean: Path) -> None:
    headings = _HEADINGS.replace(",", ";") if style == "decimal commas" else _HEADINGS
    file = GzipFile(path, "wb", 1) if style == "gzip" else path.open("wb")
    with file, clean.open() as rows:
        file.write(headings.encode())
        while lines := rows.readlines(2**22):
            file.write(_STYLES[style]("".join(lines)).encode())


def _ours(path: Path) -> int:
    with suppress(InputError):
        return len(read_log(path))
    return 0


def _numpy(path: Path) -> int:
    return len(np.loadtxt(path, delimiter=",", skiprows=1))


def _timed(read: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    began = time.process_time()
    rows = read(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rows, time.process_time() - began, peak / (2**20 if sys.platform == "darwin" else 2**10)


def _measure(read: Callable[[Path], int], path: Path, rows: int) -> tuple[float, float]:
    """Processor seconds and peak MiB of a reading that must give `rows` rows."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        found, seconds, peak_mib = pool.submit(_timed, read, path).result()
    if found != rows:
        raise SystemExit(f"read {found} rows, not {rows}")
    return seconds, peak_mib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    print("| Rows | File | CPU s | Times numpy.loadtxt | Peak MiB |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path, clean = Path(folder) / "log", Path(folder) / "rows"
        for rows in parser.parse_args().rows:
            with clean.open("w") as text:
                text.writelines(_drive(rows))
            for style in _STYLES:
                _write(path, style, clean)
                if style == "clean":
                    peer_s, peak_mib = _measure(_numpy, path, rows)
                    print(f"| {rows:,} | clean, by numpy | {peer_s:.2f} | 1.0 | {peak_mib:.0f} |")
                seconds, peak_mib = _measure(_ours, path, rows)
                figures = f"{seconds:.2f} | {seconds / peer_s:.1f} | {peak_mib:.0f}"
                print(f"| {rows:,} | {style} | {figures} |", flush=True)
        with GzipFile(path, "wb", 1) as file:
            file.write(_HEADINGS.encode())
            for _ in range(MAX_LINES // _ROWS_AT_ONCE + 1):
                file.write(b"0,1,3.7,25\n" * _ROWS_AT_ONCE)
        seconds, peak_mib = _measure(_ours, path, rows=0)
        print(f"| over {MAX_LINES:,} | gzip, refused | {seconds:.2f} | | {peak_mib:.0f} |")


if __name__ == "__main__":
    main()
