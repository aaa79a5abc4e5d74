"""The list of reference charges that the health command learns from."""

import csv
from pathlib import Path

from bms_core.io.files import read_text


def read_calibration(path: Path) -> list[tuple[Path, float]]:
    """Each log named in a `file,capacity_ah` table, with its capacity in Ah."""
    rows = csv.DictReader(read_text(path).splitlines())
    return [(path.parent / row["file"], float(row["capacity_ah"])) for row in rows]
