"""A BMS's warnings travel in the list of its alarms, and are told apart by how their names end.

Every release of the gateway has named them so, which lets the service sort the alarms of gateways
that were never upgraded.
"""

from collections.abc import Iterable
from typing import NamedTuple

WARNING_SUFFIX = "_warning"


class Raised(NamedTuple):
    """`alarms` have tripped and are critical. `warnings` are not, and come without the suffix."""

    alarms: tuple[str, ...]
    warnings: tuple[str, ...]


_NONE = Raised((), ())


def is_warning(name: str) -> bool:
    return name.endswith(WARNING_SUFFIX)


def split_alarms(names: Iterable[str]) -> Raised:
    """Sort the `alarms` of a batch or a status by kind, keeping their order."""
    if not (listed := list(names)):
        return _NONE
    return Raised(
        tuple(name for name in listed if not is_warning(name)),
        tuple(name.removesuffix(WARNING_SUFFIX) for name in listed if is_warning(name)),
    )
