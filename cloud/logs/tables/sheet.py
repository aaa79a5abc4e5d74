"""Lines of text, from a text file or from one sheet of a workbook, and their cells."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

Progress = Callable[[float], None]

# A single space stands for any run of white space.
DELIMITERS = (",", ";", "\t", "|", " ")
HEAD_LINES = 2000
_MOST_LINES_IN_A_RECORD = 30


class Sheet:
    """Lines that can be gone through once, with a look at the first of them beforehand.

    A text file has no name. The cells of a workbook's sheet are joined by tabs.
    """

    def __init__(self, name: str, blocks: Iterator[list[str]], height: int = 0) -> None:
        self.name, self.height, self._blocks = name, height, blocks
        self.head: list[str] = []
        for block in blocks:
            self.head += block
            if len(self.head) >= HEAD_LINES:
                break

    def blocks(self, start: int) -> Iterator[list[str]]:
        """The lines from index `start` on, which lies within the head."""
        return filter(None, itertools.chain([self.head[start:]], self._blocks))

    def place(self, line: int) -> str:
        """How a message names a line, counted from 1."""
        return f"sheet {self.name!r}, row {line}" if self.name else f"line {line}"


def whole_record(lines: Sequence[str], index: int) -> tuple[str, int]:
    """The line at `index`, with those that a quoted cell runs on into, and the index after them."""
    if lines[index].count('"') % 2:
        quotes = 0
        for end, line in enumerate(lines[index : index + _MOST_LINES_IN_A_RECORD], index + 1):
            quotes += line.count('"')
            if quotes % 2 == 0:
                return " ".join(lines[index:end]), end
    return lines[index], index + 1


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A unit in brackets belongs to the word before it.
        words = re.findall(r'"[^"]*"|\S+(?: [(\[][^\d\s]\S*)?', line)
        return [word.strip('"') for word in words]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)
