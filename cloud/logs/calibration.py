"""The list of reference charges that the health command learns from."""

import math
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from bms_core.errors import InputError
from cloud.logs.meaning.formats import squash
from cloud.logs.options import ReadOptions, Report, quoted
from cloud.logs.tables.numbers import NumberReader, decimal_marks
from cloud.logs.tables.sheet import DELIMITERS, HEAD_LINES, Sheet, split_line
from cloud.logs.tables.source import open_sheets

_FILE = re.compile("file(name)?|path|log")
_CAPACITY = re.compile("capacity(?:in)?(m?ah)?")
_PER_AH = {"ah": 1, "mah": 1000}


def read_calibration(path: Path) -> list[tuple[Path, float]]:
    """Each log named in a `file,capacity_ah` table, with its capacity in Ah.

    A relative name is relative to the table. No row is skipped: each one shapes the calibration.
    """
    try:
        with open_sheets(path, ReadOptions(), Report(), lambda share: None) as sheets:
            for sheet in sheets:
                for index, line in enumerate(sheet.head[:HEAD_LINES]):
                    for delimiter in DELIMITERS:
                        headings = [squash(cell) for cell in split_line(line, delimiter)]
                        if all(any(map(name.fullmatch, headings)) for name in (_FILE, _CAPACITY)):
                            return _entries(path.parent, sheet, index + 1, delimiter, headings)
        raise InputError("no line with the headings file and capacity_ah")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _entries(
    folder: Path, sheet: Sheet, start: int, delimiter: str, headings: list[str]
) -> list[tuple[Path, float]]:
    file_at = next(k for k, heading in enumerate(headings) if _FILE.fullmatch(heading))
    capacity_at = next(k for k, heading in enumerate(headings) if _CAPACITY.fullmatch(heading))
    unit = "mah" if headings[capacity_at].endswith("mah") else "ah"
    rows: list[tuple[str, str, str]] = []
    lines = (line for block in sheet.blocks(start) for line in block)
    for number, line in enumerate(lines, start + 1):
        cells = [cell.strip() for cell in split_line(line, delimiter)]
        if not any(cells) or line.startswith(("#", "```")):
            continue
        if any(cells[len(headings) :]):
            raise InputError(
                f"{sheet.place(number)} has more cells than headings; "
                "quote a name or a number that holds the separator"
            )
        cells += [""] * len(headings)
        is_units_row = not rows and not re.search(r"\d", cells[capacity_at])
        if is_units_row and (squash(cells[capacity_at]) in _PER_AH or not squash(cells[file_at])):
            unit = squash(cells[capacity_at]) or unit
            if unit not in _PER_AH:
                raise InputError(
                    f"{sheet.place(number)}: the unit {quoted(cells[capacity_at])} is not Ah or mAh"
                )
        else:
            rows.append((sheet.place(number), cells[file_at], cells[capacity_at]))
    if not rows:
        raise InputError("no rows under the headings")
    marks = decimal_marks(capacity for _, _, capacity in rows)
    decimal = "," if marks[","] else "." if marks["."] else None
    if decimal is None and unit == "mah":
        # Nobody measures mAh to three decimals, so 2,500 and 2.500 are both thousands.
        decimal = "." if marks["?"] else ","
    return [
        (_log_path(folder, name, place), _capacity_ah(capacity, unit, decimal, place))
        for place, name, capacity in rows
    ]


def _capacity_ah(cell: str, unit: str, decimal: str | None, place: str) -> float:
    number, typed = re.split(r"\s*(m?ah|)$", cell, maxsplit=1, flags=re.IGNORECASE)[:2]
    capacity = float(NumberReader("capacity", decimal=decimal).read([number])[0])
    if not 0 < capacity < math.inf:
        raise InputError(f"{place}: the capacity {quoted(cell)} is not a positive number")
    return capacity / _PER_AH[typed.lower() or unit]


def _log_path(folder: Path, name: str, place: str) -> Path:
    if not name:
        raise InputError(f"{place}: no file is named")
    # Windows writes backslashes, and macOS splits accents from their letters.
    portable = name.replace("\\", "/")
    composed, split = (
        unicodedata.normalize("NFKC", portable),
        unicodedata.normalize("NFD", portable),
    )
    for spelling in (name, portable, composed, split):
        with suppress(OSError):
            if (folder / spelling).is_file():
                return folder / spelling
    advice = "" if name.isascii() else "; if the name looks garbled, save the table as UTF-8"
    raise InputError(f"{place}: there is no file {str(folder / portable)!r}{advice}")
