"""What a user can tell the reader, and what the reader tells back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """Overrides of what the reader would work out. Each has a flag of the same name.

    `columns` gives a role a heading, a position counted from 1, or "none"; `units` gives it a unit.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive_current: Literal["charge", "discharge"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    clock_jumps: Literal["join", "sort", "drop"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass
class Report:
    """Gathers what was read (`notes`) and what was changed, skipped or doubted (`repairs`)."""

    notes: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)


def quoted(text: str) -> str:
    """Text from a file, short and safe enough for a one-line message on a terminal."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
