"""The spool's folder: its lock, its format mark, its state files and damaged files."""

import fcntl
import json
import logging
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from bms_core.errors import InputError
from bms_core.io.files import read_text, replacing
from bms_core.wire.messages import Message

log = logging.getLogger(__name__)

StateT = TypeVar("StateT", bound=Message)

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
        # A card that has turned read-only is no reason to stop sending live data.
        if not os.statvfs(folder).f_flag & os.ST_RDONLY and (problem := access_problem(folder)):
            raise InputError(problem)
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


def access_problem(folder: Path) -> str | None:
    """What this user may not open would pass for damaged. One run as root leaves such files."""
    cure = f"give it to this user with chown -R on {folder}"
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        return f"{folder}: cannot keep the spool here: it is not writable; {cure}"
    for path in folder.iterdir():
        # It may have gone since it was listed, if a gateway is running.
        if not os.access(path, os.R_OK) and path.is_file():
            return f"{path}: not readable; {cure}"
    return None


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
        copy = damaged / path.name
        copy.unlink(missing_ok=True)
        try:
            copy.hardlink_to(path)  # Works on a full disk, and for a file that cannot be read now.
        except OSError:
            shutil.copyfile(path, copy)


def read_state(path: Path, kind: type[StateT]) -> StateT | None:
    """None if there is none, or if it is damaged. One from a later release is refused."""
    if not path.exists():
        return None
    try:
        fields = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        fields = None
    if isinstance(fields, dict) and isinstance(fields.get("v"), int) and fields["v"] > 1:
        raise InputError(f"{path}: in a newer format than this version reads; upgrade cloudbms")
    try:
        return kind.model_validate(fields)
    except ValidationError:
        set_aside(path, "it cannot be read")
        with suppress(OSError):
            path.unlink()
        return None
