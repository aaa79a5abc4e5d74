"""Configuration files."""

import tomllib
from pathlib import Path
from typing import Any

from bms_core.errors import InputError
from bms_core.io.files import read_text


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """Refuses a file whose `format_version` is above `newest_version`."""
    try:
        fields = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    version = fields.get("format_version")
    if isinstance(version, int) and version > newest_version:
        raise InputError(f"{path}: in a newer format than this version reads; upgrade cloudbms")
    return fields
