"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bms_core.signals import Floats
from cloud.logs.meaning.formats import Unit, find_unit

_BLANKS = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"])
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>\d[\d.,]*(?:[ '\u2019]\d{3}[\d.,]*)*|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<minus>-?) ?(?P<unit>[^\d\s.,:/()+-]*)(?P<close>\)?)"
)
_THOUSANDS = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no reading."""
    return cell.strip().casefold() in _BLANKS


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > 64:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().strip("='\"\x1a")
    parts = _NUMBER.fullmatch(text.replace("\u2212", "-").replace("\u2013", "-"))
    return parts if parts and (parts["sign"] == "(") == bool(parts["close"]) else None


def is_number(cell: str) -> bool:
    parts = _parts(cell)
    return parts is not None and _plain(parts["digits"], None) is not None


def unit_in_cells(role: str, cells: Iterable[str]) -> Unit | None:
    """The unit that is typed beside most of the numbers, if any."""
    units = Counter(parts["unit"] for parts in map(_parts, cells) if parts)
    typed = units.most_common(1)[0][0] if units else ""
    return find_unit(role, typed) if typed else None


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells prove each decimal mark. Those like 1,234 prove none, and count as "?"."""
    votes: Counter[str] = Counter()
    for parts in filter(None, map(_parts, cells)):
        digits = parts["digits"]
        marks = re.findall("[.,]", digits)
        if not marks:
            continue
        if parts["exponent"] or not _THOUSANDS[marks[-1]].fullmatch(digits):
            votes[marks[-1]] += 1
        elif len(marks) > 1:
            votes[_OTHER_MARK[marks[-1]]] += 1
        elif marks == [","]:
            votes["?"] += 1
    return votes


def _plain(digits: str, decimal: str | None) -> str | None:
    """Digits with a decimal point and no grouping, or None if they make no number."""
    digits = re.sub("[ '\u2019]", "", digits)
    marks = re.findall("[.,]", digits)
    if not marks:
        return digits
    last = marks[-1]
    if _THOUSANDS[last].fullmatch(digits) and (len(marks) > 1 or decimal == _OTHER_MARK[last]):
        return digits.replace(last, "")
    whole, _, fraction = digits.rpartition(last)
    if len(marks) > 1 and not _THOUSANDS[_OTHER_MARK[last]].fullmatch(whole):
        return None
    return f"{whole.replace(_OTHER_MARK[last], '')}.{fraction}"


@dataclass(frozen=True)
class NumberReader:
    """Reads the cells of one column, in its `unit`. With no `decimal` known, either mark is one."""

    role: str
    unit: Unit | None = None
    decimal: str | None = None

    def read(self, cells: Sequence[str]) -> Floats:
        """The numbers, with NaN for cells that hold none."""
        joined = "\n".join(cells)
        if self.decimal == "," and "." in joined:
            return np.array([self._read_unusual(cell) for cell in cells])
        plain = cells if self.decimal == "." else joined.replace(",", ".").split("\n")
        with suppress(ValueError):
            return np.array(plain, dtype=np.float64)
        values = []
        for text, cell in zip(plain, cells, strict=True):
            try:
                values.append(float(text) if text else math.nan)
            except ValueError:
                values.append(self._read_unusual(cell))
        return np.array(values)

    def _read_unusual(self, cell: str) -> float:
        parts = _parts(cell)
        digits = parts and _plain(parts["digits"], None if parts["exponent"] else self.decimal)
        if not parts or not digits:
            return math.nan
        value = float(digits + (parts["exponent"] or ""))
        if parts["sign"] in ("-", "(") or parts["minus"]:
            value = -value
        if not parts["unit"]:
            return value
        typed = find_unit(self.role, parts["unit"])
        if typed is None or self.unit is None:
            return math.nan
        if typed == self.unit:
            return value
        return (value * typed.scale + typed.offset - self.unit.offset) / self.unit.scale
