"""Finding signals in DBC files as they come.

Many real files fail to load whole, for a fault in a comment or a value table, or in a message that
nobody wants. So cantools is given one wanted message at a time, with only the lines that bear on
its layout.
"""

import difflib
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import cantools
from cantools.database.can import Database, Message, Signal
from cantools.errors import Error

from bms_core.errors import InputError
from bms_core.io.files import read_unresolved
from bms_core.wire.messages import printable

_MESSAGE = re.compile(r"BO_\s+(\d+)\s+([^\s:]+)\s*:\s*(\d+)")
_SIGNAL = re.compile(r"SG_\s+([^\s:]+)\s*(\w*)\s*:([^\[]*)\[[^\]]*\]\s*(\"[^\"]*\")")
_LAYOUT = re.compile(r"(?:SG_MUL_VAL_|SIG_VALTYPE_)\s+(\d+)\s")
_EXTENDED = 0x8000_0000
LARGEST_STANDARD_ID = 0x7FF


@dataclass
class _Block:
    number: int
    name: str
    size_bytes: int
    signals: dict[str, str] = field(default_factory=dict)
    layout: list[str] = field(default_factory=list)

    @cached_property
    def message(self) -> Message:
        # Some files give a 29-bit id without the bit that marks it as one.
        number = self.number | _EXTENDED if self.number > LARGEST_STANDARD_ID else self.number
        lines = [
            'VERSION ""',
            f"BO_ {number} {self.name}: {self.size_bytes} Vector__XXX",
            *self.signals.values(),
            *(line.replace(str(self.number), str(number), 1) for line in self.layout),
        ]
        database = cantools.database.load_string("\n".join(lines), "dbc", strict=False)
        assert isinstance(database, Database)
        return database.messages[0]


class Dbc:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._blocks: list[_Block] = []
        # Names are ASCII, so the file's code page bears only on units, which `units` reads.
        for line in map(str.strip, read_unresolved(path).split("\n")):
            if found := _MESSAGE.match(line):
                self._blocks.append(_Block(int(found[1]), found[2], int(found[3])))
            elif (found := _SIGNAL.match(line)) and self._blocks:
                name, multiplexing, layout, unit = found.groups()
                # A stated range is no test of validity: real packs exceed theirs.
                self._blocks[-1].signals[name] = (
                    f" SG_ {name} {multiplexing} :{layout}[0|0] {unit} Vector__XXX"
                )
            elif found := _LAYOUT.match(line):
                for block in self._blocks:
                    if block.number == int(found[1]):
                        block.layout.append(line)
        if not self._blocks:
            raise InputError(f"{path}: no messages found; is it a DBC file?")

    def find(self, pattern: str) -> list[tuple[Message, Signal]]:
        """The signals that match `Signal` or `Message.Signal`, in the order of their numbers."""
        message_pattern, _, signal_pattern = pattern.rpartition(".")
        found = [
            (name, block)
            for block in self._blocks
            if fnmatchcase(block.name, message_pattern or "*")
            for name in block.signals
            if fnmatchcase(name, signal_pattern)
        ]
        if not found:
            raise InputError(f"{self.path.name} has no signal {pattern}{self._hint(pattern)}")
        found.sort(key=lambda item: _natural(item[0]))
        for (name, first), (other, second) in pairwise(found):
            if name == other and "*" not in message_pattern:
                raise InputError(
                    f"{self.path.name} has {name} twice; write {first.name}.{name} "
                    f"or {second.name}.{name}"
                )
        return [self._load(block, name) for name, block in found]

    def _load(self, block: _Block, name: str) -> tuple[Message, Signal]:
        try:
            return block.message, block.message.get_signal_by_name(name)
        except (Error, ValueError) as error:
            cause = printable(" ".join(str(error).split()))
            raise InputError(f"{self.path.name}: cannot read {block.name}: {cause}") from error

    def _hint(self, pattern: str) -> str:
        names = [
            f"{block.name}.{name}" if "." in pattern else name
            for block in self._blocks
            for name in block.signals
        ]
        close = difflib.get_close_matches(pattern, names, n=1)
        return f"; did you mean {printable(close[0])}?" if close else ""


def _natural(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
