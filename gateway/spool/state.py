"""A small JSON file beside the spool, replaced whole."""

import errno
import logging
from typing import Generic

from bms_core.errors import InputError
from bms_core.io.files import replacing
from gateway.spool.folder import StateT, read_state
from gateway.spool.queue import Spool

log = logging.getLogger(__name__)


class StateFile(Generic[StateT]):
    def __init__(self, spool: Spool, name: str, kind: type[StateT]) -> None:
        self.path = spool.folder / name
        self._spool = spool
        self._kind = kind
        self._failing = False

    def load(self) -> StateT | None:
        return read_state(self.path, self._kind)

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
