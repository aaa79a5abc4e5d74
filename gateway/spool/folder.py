"""The spool's folder: its lock, its format mark, and the place for damaged files."""

import fcntl
import logging
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from bms_core.errors import InputError
from bms_core.io.files import read_text, replacing

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
DAMAGED_KEPT = 16

_MARK = "cloudbms spool {}\n"


def claim(folder: Path) -> int:
    """Make the folder if need be and lock it. The lock lasts until the descriptor is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot keep the spool here: {error.strerror}") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.access(folder, os.W_OK):
            raise InputError(f"{folder}: cannot keep the spool here: it is not writable")
        _check_format(folder / "format")
    except BlockingIOError as error:
        os.close(descriptor)
        raise InputError(f"{folder}: another gateway is using this spool") from error
    except InputError:
        os.close(descriptor)
        raise
    # What a crash left of a file that was being replaced.
    for scratch in folder.glob(".????????.*"):
        with suppress(OSError):
            scratch.unlink()
    return descriptor


def _check_format(mark: Path) -> None:
    text = ""
    with suppress(InputError):
        text = read_text(mark)
    match = re.fullmatch(_MARK.format(r"(\d{1,9})"), text)
    if match and int(match[1]) > FORMAT_VERSION:
        raise InputError(
            f"{mark.parent}: the spool is in a newer format than this version reads; "
            "upgrade cloudbms"
        )
    if match is None:
        # A full disk must not keep the gateway from starting.
        with suppress(InputError), replacing(mark) as scratch:
            scratch.write_text(_MARK.format(FORMAT_VERSION))


def set_aside(path: Path, cause: str) -> None:
    """Keep a copy of a damaged file for whoever wants to look into it."""
    damaged = path.parent / "damaged"
    log.warning("%s is damaged (%s); a copy is in %s", path, cause, damaged)
    with suppress(OSError):
        damaged.mkdir(exist_ok=True)
        for old in sorted(damaged.iterdir(), key=os.path.getmtime)[: 1 - DAMAGED_KEPT]:
            old.unlink()
        shutil.copyfile(path, damaged / path.name)
