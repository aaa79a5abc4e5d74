"""What a user can tell the reader."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Overrides."""
