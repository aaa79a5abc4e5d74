"""Batches that were given up, until a later batch carries the news to the cloud."""

from contextlib import suppress
from pathlib import Path

from bms_core.errors import InputError
from bms_core.io.files import replacing
from bms_core.wire.batch import Gap
from bms_core.wire.messages import Message
from gateway.spool.folder import read_state

_GAPS_A_BATCH = 64


class _Saved(Message):
    gaps: tuple[Gap, ...] = ()


class Gaps:
    """They are kept in a file, since the next batch may come only after a restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved = (read_state(path, _Saved) or _Saved()).gaps
        self._unreported = list(self._saved)

    def add(self, gap: Gap) -> None:
        """Neighbours with one cause become one gap."""
        for known in [known for known in self._unreported if _touch(known, gap)]:
            self._unreported.remove(known)
            gap = _joined(known, gap)
        self._unreported.append(gap)

    def first(self) -> tuple[Gap, ...]:
        """As many as one batch can carry."""
        return tuple(self._unreported[:_GAPS_A_BATCH])

    def forget_first(self) -> None:
        del self._unreported[:_GAPS_A_BATCH]

    def save(self) -> None:
        """One try for each change. If the disk refuses, the next batch still has the news."""
        gaps = tuple(self._unreported)
        if gaps == self._saved:
            return
        self._saved = gaps
        with suppress(InputError, OSError):
            if gaps:
                with replacing(self._path) as scratch:
                    scratch.write_text(_Saved(gaps=gaps).model_dump_json(), encoding="utf-8")
            else:
                self._path.unlink()


def _touch(one: Gap, other: Gap) -> bool:
    neighbours = one.first_seq == other.last_seq + 1 or other.first_seq == one.last_seq + 1
    return neighbours and (one.stream, one.cause) == (other.stream, other.cause)


def _joined(one: Gap, other: Gap) -> Gap:
    samples = None if one.samples is None or other.samples is None else one.samples + other.samples
    return Gap(
        stream=one.stream,
        first_seq=min(one.first_seq, other.first_seq),
        last_seq=max(one.last_seq, other.last_seq),
        samples=samples,
        cause=one.cause,
    )
