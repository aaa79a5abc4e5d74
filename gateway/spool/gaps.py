"""Batches that were given up, until a later batch carries the news to the cloud."""

from bms_core.wire.batch import Gap

_GAPS_A_BATCH = 64


class Gaps:
    def __init__(self) -> None:
        self._unreported: list[Gap] = []

    def add(self, gap: Gap) -> None:
        """Neighbours with one cause become one gap."""
        for known in [known for known in self._unreported if _touch(known, gap)]:
            self._unreported.remove(known)
            gap = _joined(known, gap)
        self._unreported.append(gap)

    def take(self) -> tuple[Gap, ...]:
        """As many as one batch can carry."""
        taken = tuple(self._unreported[:_GAPS_A_BATCH])
        del self._unreported[:_GAPS_A_BATCH]
        return taken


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
