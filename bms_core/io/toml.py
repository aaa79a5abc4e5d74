"""Configuration files."""

import re
import tomllib
from pathlib import Path
from typing import Any

from bms_core.errors import InputError
from bms_core.io.files import read_text

# What people get wrong in a line. The line itself is never shown, since it may hold a password.
_HINTS = {
    "[\u2018\u2019\u201c-\u201e]": "use straight quotes",
    r'=\s*".*\\': "write a path with /",
    r"=\s*-?\d+,\d": "write a number with a decimal point",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z/]": "put text in quotes",
}


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """Refuses a file whose `format_version` is above `newest_version`."""
    text = read_text(path)
    try:
        fields = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from error
    version = fields.get("format_version")
    if isinstance(version, int) and version > newest_version:
        raise InputError(f"{path}: in a newer format than this version reads; upgrade cloudbms")
    return fields


def _hint(text: str, error: str) -> str:
    place = re.search(r"\(at line (\d+)", error)
    if place is None or not error.startswith(("Invalid", "Unescaped", "Expected newline")):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:200]
    return next((f"; {hint}" for mistake, hint in _HINTS.items() if re.search(mistake, line)), "")
