"""`python -m benchmarks.firmware [--json]`"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.data import data_folder
from benchmarks.firmware.agreement import CELLS, Difference, differences
from benchmarks.firmware.size import TOOLS, Image, Size, largest_fitted_model
from benchmarks.rig.firmware import OPTIMISED, Build


def main() -> None:
    parser = argparse.ArgumentParser(description="Check the C module's SOC and measure its size.")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    as_json = parser.parse_args().json
    for compiler, package in (("gcc", "gcc"), (f"{TOOLS}gcc", "gcc-arm-none-eabi")):
        if not shutil.which(compiler):
            sys.exit(f"{compiler} is not installed; Debian's package is {package}")

    data = data_folder()
    absent = [cell.folder for cell in CELLS if not (data / cell.folder).is_dir()]
    with tempfile.TemporaryDirectory() as target, tempfile.TemporaryDirectory() as host:
        size = Image(Path(target), largest_fitted_model()).size()
        drives = [] if absent else list(differences(Build(Path(host), OPTIMISED), data))
    print(_as_json(size, drives) if as_json else _as_text(size, drives))
    if absent:
        sys.exit(f"SOC not compared: no measured data at {data / absent[0]}; set CLOUDBMS_DATA")


def _as_json(size: Size, drives: list[Difference]) -> str:
    largest = max((drive.soc for drive in drives), default=None)
    listed = [drive._asdict() for drive in drives]
    return json.dumps({"max_soc_difference": largest, **size._asdict(), "drives": listed})


def _as_text(size: Size, drives: list[Difference]) -> str:
    lines = [f"{name:22}{value:6}" for name, value in size._asdict().items()]
    lines += [
        f"{drive.drive:26}{drive.settings:9}{drive.samples:7} samples, "
        f"SOC within {drive.soc:.3f} point, sigma within {drive.soc_sigma:.3f}"
        for drive in drives
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    main()
