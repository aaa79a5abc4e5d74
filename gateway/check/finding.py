"""One line of the check's report."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A problem stops the gateway from doing its job. A warning is worth a look."""

    level: Literal["ok", "warning", "problem"]
    area: str
    text: str
