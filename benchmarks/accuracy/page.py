"""Markdown tables, and the marked places in the docs that hold them."""

from collections.abc import Iterable, Mapping, Sequence

from bms_core.errors import InputError


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *rows])


def points(share: float) -> str:
    return f"{100 * share:.2f}"


def with_tables(page: str, tables: Mapping[str, str]) -> str:
    """Replace the first table under each of the named headings. Everything else stays."""
    lines = page.split("\n")
    for title, new in tables.items():
        headings = [k for k, line in enumerate(lines) if line.startswith("#")]
        start = next((k for k in headings if lines[k].lstrip("# ") == title), len(lines))
        end = next((k for k in headings if k > start), len(lines))
        first = next((k for k in range(start, end) if lines[k].startswith("|")), None)
        if first is None:
            raise InputError(f"the page has no table under a heading '{title}'")
        last = next((k for k in range(first, end) if not lines[k].startswith("|")), end)
        lines[first:last] = new.split("\n")
    return "\n".join(lines)


def tables_in(text: str) -> dict[str, str]:
    """The first table under each heading of some Markdown."""
    found: dict[str, str] = {}
    title = ""
    for block in text.split("\n\n"):
        if block.startswith("#"):
            title = block.lstrip("# ")
        elif block.startswith("|"):
            found.setdefault(title, block)
    return found
