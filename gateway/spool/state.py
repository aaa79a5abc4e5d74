"""A small JSON file beside the spool, replaced whole."""

import errno
import json
import logging
from contextlib import suppress
from typing import Generic, TypeVar

from pydantic import ValidationError

from bms_core.errors import InputError
from bms_core.io.files import read_text, replacing
from bms_core.wire.messages import Message
from gateway.spool.folder import set_aside
from gateway.spool.queue import Spool

log = logging.getLogger(__name__)

StateT = TypeVar("StateT", bound=Message)


class StateFile(Generic[StateT]):
    def __init__(self, spool: Spool, name: str, kind: type[StateT]) -> None:
        self.path = spool.folder / name
        self._spool = spool
        self._kind = kind
        self._failing = False

    def load(self) -> StateT | None:
        """None if there is none, or if it is damaged. One from a later release is refused."""
        if not self.path.exists():
            return None
        try:
            fields = json.loads(read_text(self.path))
        except (ValueError, RecursionError):
            fields = None
        if isinstance(fields, dict) and isinstance(fields.get("v"), int) and fields["v"] > 1:
            raise InputError(
                f"{self.path}: in a newer format than this version reads; upgrade cloudbms"
            )
        try:
            return self._kind.model_validate(fields)
        except ValidationError:
            set_aside(self.path, "it cannot be read")
            with suppress(OSError):
                self.path.unlink()
            return None

    def save(self, state: StateT) -> None:
        """A failure is logged: the gateway is more use running than stopped."""
        try:
            self._write(state)
            self._failing = False
        except InputError as error:
            if not self._failing:
                log.warning("%s", error)
            self._failing = True

    def _write(self, state: StateT) -> None:
        try:
            with replacing(self.path) as scratch:
                scratch.write_text(state.model_dump_json(), encoding="utf-8")
        except InputError as error:
            full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            if not (full and self._spool.make_room()):
                raise
            with replacing(self.path) as scratch:
                scratch.write_text(state.model_dump_json(), encoding="utf-8")
        self._spool.sync_folder()
