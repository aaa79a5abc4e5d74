"""Finding the table in a sheet: its heading line, its delimiter and its first row."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bms_core.errors import InputError
from cloud.logs.meaning.formats import FORMATS, TIME_ROLES, Format, find_unit, recognise, squash
from cloud.logs.meaning.headings import candidates
from cloud.logs.options import ReadOptions, quoted
from cloud.logs.tables.numbers import is_number
from cloud.logs.tables.sheet import DELIMITERS, HEAD_LINES, Sheet, split_line, whole_record
from cloud.logs.tables.times import is_time

REQUIRED_ROLES = ("time", "current", "voltage")

_LONGEST_HEADING_LINE = 50_000
_SAMPLE_ROWS = 100
# A test plan or a summary above the log may have much the same headings, but few rows.
_LONGEST_SUMMARY = 100
_LETTERS = re.compile(r"[^\W\deE]")


@dataclass(frozen=True)
class Layout:
    """Where a table's rows are, with a `sample` of them spread over the start of the sheet.

    Rows that have something in their first `indent` cells sum up a step or a cycle.
    """

    sheet: Sheet
    source: Format
    delimiter: str
    headings: list[str]
    units_row: list[str]
    start: int
    indent: int
    sample: list[list[str]]

    @property
    def row_width(self) -> int:
        """The usual number of cells in a row."""
        return Counter(map(len, self.sample)).most_common(1)[0][0]


class NoTableError(InputError):
    """A sheet holds no log. `found` counts the needed headings that it does have."""

    def __init__(self, message: str, found: int) -> None:
        super().__init__(message)
        self.found = found


def position_of(wanted: str, headings: Sequence[str]) -> int | None:
    """The column that a user named by its heading or by its position."""
    for same in (str.strip, squash):
        for position, heading in enumerate(headings):
            if same(wanted) and same(heading) == same(wanted):
                return position
    if wanted.isdecimal() and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    return None


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """The first table with a time, a current and a voltage, unless it only leads up to another."""
    if all(options.columns.get(role, "").isdecimal() for role in REQUIRED_ROLES):
        return _layout_by_position(sheet, options)
    closest = NoTableError(
        "no line with headings for time, current and voltage; if the table has none, "
        "give positions, as in --column time=1 --column current=2 --column voltage=3",
        found=0,
    )
    best: Layout | None = None
    for index, end, delimiter, headings in _heading_lines(sheet):
        if best and index > best.start + min(_LONGEST_SUMMARY, len(sheet.head) - index):
            break
        if best and (index < best.start or not is_other_heading_line(sheet.head[index], best)):
            continue
        missing = [role for role in REQUIRED_ROLES if not _has(role, headings, options)]
        place, found = sheet.place(index + 1), len(REQUIRED_ROLES) - len(missing)
        if missing:
            message = _lacking(missing[0], headings, place, options)
        else:
            message = f"no rows of readings under the headings on {place}"
            layout = _layout(sheet, delimiter, headings, end)
            # A line of settings may name all three too, but it is far wider than the rows.
            if layout.sample and sum(map(bool, headings)) <= 3 * layout.row_width:
                best = layout
        # Prose has words such as "time" and "a" too.
        if found > max(closest.found, delimiter == " "):
            closest = NoTableError(message, found)
    if best is None:
        raise closest
    return best


def is_other_heading_line(line: str, layout: Layout) -> bool:
    """Whether a line starts a log with other columns than this one."""
    cells = [cell.strip() for cell in split_line(line, layout.delimiter)]
    if not 3 <= len(cells) <= 3 * len(layout.headings) + 20:
        return False
    if cells == layout.units_row or _is_reading(cells):
        return False
    same = list(map(squash, cells)) == list(map(squash, layout.headings))
    return not same and all(_has(role, cells, ReadOptions()) for role in REQUIRED_ROLES)


def _lacking(role: str, headings: list[str], place: str, options: ReadOptions) -> str:
    shown = ", ".join(map(quoted, headings[:20])) + (", ..." if len(headings) > 20 else "")
    if role in options.columns:
        return f"no column {quoted(options.columns[role])} on {place}, which has {shown}"
    return f"no {role} column on {place}, which has {shown}; name it with --column {role}=HEADING"


def _heading_lines(sheet: Sheet) -> Iterator[tuple[int, int, str, list[str]]]:
    """Each way to read a line as headings: its index, the index after it, delimiter and cells."""
    for index in range(min(len(sheet.head), HEAD_LINES)):
        if not _LETTERS.search(sheet.head[index]):
            continue
        line, end = whole_record(sheet.head, index)
        if len(line) > _LONGEST_HEADING_LINE:
            continue
        for delimiter in _delimiters(sheet):
            cells = split_line(line.lstrip("#% ") if delimiter == " " else line, delimiter)
            cells = [cell.strip() for cell in cells]
            if len(cells) > 1:
                yield index, end, delimiter, cells
            # Of headings in two rows, some may stand in the upper row alone.
            if index and any(cells) and not all(cells):
                above = split_line(sheet.head[index - 1], delimiter)
                if len(above) == len(cells):
                    merged = [own or upper.strip() for own, upper in zip(cells, above, strict=True)]
                    yield index, end, delimiter, merged


def _delimiters(sheet: Sheet) -> Sequence[str]:
    return "\t" if sheet.name else DELIMITERS


def _has(role: str, headings: list[str], options: ReadOptions) -> bool:
    if role in options.columns:
        return position_of(options.columns[role], headings) is not None
    roles = TIME_ROLES if role == "time" else [role]
    return any(candidates(each, headings, FORMATS[-1]) for each in roles)


def _is_reading(cells: Sequence[str]) -> bool:
    values = (cell for cell in cells if is_number(cell) or is_time(cell))
    return next(values, None) is not None and next(values, None) is not None


def _layout(sheet: Sheet, delimiter: str, headings: list[str], start: int) -> Layout:
    source = recognise("\n".join(sheet.head[: max(start - 1, 0)]), headings)
    units_row: list[str] = []
    for index, line in enumerate(sheet.head[start : start + 3], start):
        cells = [cell.strip() for cell in split_line(line, delimiter)]
        if _is_reading(cells):
            break
        if any(find_unit(role, cell) for role in ("current", "voltage") for cell in cells):
            units_row, start = cells, index + 1
            break
    body = list(filter(str.strip, sheet.head[start:]))
    spread = body[:20] + body[20 :: len(body) // _SAMPLE_ROWS + 1]
    rows = [split_line(line, delimiter) for line in spread]
    sample = [row for row in rows if _is_reading(row)]
    if delimiter == " " and sample and len(sample[0]) == len(headings) + 1:
        headings = _with_date_and_time_apart(headings)
    indent = next((k for k, heading in enumerate(headings) if heading), 0)
    records = [row for row in sample if not "".join(row[:indent]).strip()]
    if not records:
        records, indent = sample, 0
    return Layout(sheet, source, delimiter, headings, units_row, start, indent, records)


def _with_date_and_time_apart(headings: list[str]) -> list[str]:
    """Where spaces part the cells, they also part a date from its time."""
    for position, heading in enumerate(headings):
        if squash(heading) in ("datetime", "timestamp"):
            return [*headings[:position], "Date", "Time of day", *headings[position + 1 :]]
    return headings


def _layout_by_position(sheet: Sheet, options: ReadOptions) -> Layout:
    positions = [int(options.columns[role]) - 1 for role in REQUIRED_ROLES]
    for index, line in enumerate(sheet.head[:HEAD_LINES]):
        # Commas come last here: with no headings to go by, they may be decimal marks.
        for delimiter in sorted(_delimiters(sheet), key=lambda mark: mark in ", "):
            cells = split_line(line, delimiter)
            picked = [cells[k] for k in positions if 0 <= k < len(cells)]
            if sum(is_number(cell) or is_time(cell) for cell in picked) < len(positions):
                continue
            for above in range(max(index - 2, 0), index):
                headings = [cell.strip() for cell in split_line(sheet.head[above], delimiter)]
                if len(headings) >= len(cells) and all(headings[k] for k in positions):
                    return _layout(sheet, delimiter, headings, above + 1)
            return _layout(sheet, delimiter, [f"column {k + 1}" for k in range(len(cells))], index)
    raise NoTableError("no line has numbers at the positions given with --column", found=0)
