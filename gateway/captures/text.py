"""The text formats that python-can reads strictly or not at all: candump's and SavvyCAN's.

People paste these from terminals and cut them off mid-line, so a line that is not a frame is
counted and passed over.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from bms_core.errors import InputError
from gateway.stock.dbc import LARGEST_STANDARD_ID


class Frame(NamedTuple):
    time_s: float | None
    channel: str
    can_id: int
    extended: bool
    data: bytes


# Gives None for a remote or error frame, and raises ValueError for a line that is no frame.
LineParser = Callable[[str], Frame | None]

_ERROR_FLAG = 0x2000_0000
_CANDUMP = re.compile(
    r"""\s* (?: \( (?P<time>[^)]+) \) \s* )?
    (?: (?P<channel>\S+) \s+ )?? (?: [RT]X \s+ \S \s+ \S \s+ )?
    (?P<id> [0-9A-F]{3} | [0-9A-F]{8} )
    (?: \#(?:\#[0-9A-F])? (?P<packed> R\d? | [0-9A-F.]* ) (?:_[0-9A-F])? (?:\s+[RT])? \s* $
      | \s+ \[ (?P<size>\d+) \] (?P<spaced>.*) )""",
    re.VERBOSE | re.IGNORECASE,
)


def parse_candump(line: str) -> Frame | None:
    """A line of `candump -L`, or of its screen output with any of -t, -x and -a."""
    found = _CANDUMP.match(line)
    if not found:
        raise ValueError("not a frame")
    can_id = int(found["id"], 16)
    text = found["spaced"] or found["packed"] or ""
    if can_id & _ERROR_FLAG or text.lstrip().startswith(("R", "r")):
        return None
    if found["size"]:
        data = _whole(text.split(), int(found["size"]), bytes.fromhex)
    else:
        data = bytes.fromhex(text.replace(".", ""))
    time_s = _seconds(found["time"]) if found["time"] else None
    return Frame(time_s, found["channel"] or "", can_id, len(found["id"]) > 3, data)


def _seconds(text: str) -> float:
    if ":" not in text:
        return float(text.replace(",", "."))
    # `candump -tA` does not say its time zone; UTC keeps the steps right in any.
    return datetime.fromisoformat(text.strip()).replace(tzinfo=UTC).timestamp()


def _whole(cells: list[str], size: int, read_byte: Callable[[str], bytes]) -> bytes:
    data = b"".join(map(read_byte, cells[:size]))
    if len(data) != size:
        raise ValueError("the frame is cut short")
    return data


def _spreadsheet_byte(cell: str) -> bytes:
    """Spreadsheets drop the zero of 05."""
    return bytes([int(cell, 16)])


def savvycan_parser(heading: str) -> LineParser | None:
    """A parser for the rows under `heading`, if that is SavvyCAN's in either of its layouts."""
    delimiter = max(",;\t", key=heading.count)

    def split(line: str) -> list[str]:
        return [cell.strip().strip('"').strip() for cell in line.split(delimiter)]

    names = [name.lower().replace(" ", "") for name in split(heading)]
    if not {"timestamp", "id", "len", "d1"} <= set(names):
        return None
    first_byte = names.index("d1")
    if names[first_byte : first_byte + 8] != [f"d{place}" for place in range(1, 9)]:
        raise InputError("SavvyCAN's columns D1 to D8 must be there, in order")

    def parse(line: str) -> Frame:
        cells = split(line)
        row = dict(zip(names, cells, strict=False))
        if not {"timestamp", "id", "len"} <= row.keys():
            raise ValueError("the row is cut short")
        can_id, stamp = int(row["id"], 16), row["timestamp"]
        extended = row.get("extended", "").lower() in ("true", "1") or can_id > LARGEST_STANDARD_ID
        data = _whole(cells[first_byte:], int(row["len"]), _spreadsheet_byte)
        # Times are whole microseconds, unless SavvyCAN was set to show seconds.
        time_s = int(stamp) / 1e6 if stamp.lstrip("+-").isdigit() else _decimal_seconds(stamp)
        return Frame(time_s, row.get("bus", ""), can_id, extended, data)

    return parse


def _decimal_seconds(text: str) -> float:
    if not re.fullmatch(r"-?\d+[.,]\d+", text):
        raise ValueError(f"{text!r} is not a time; has a spreadsheet rewritten it?")
    return _seconds(text)
