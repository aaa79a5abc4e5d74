"""Replaying stored samples, and tuning the filter's settings from them.

The functions load numba, so they are imported on first use: `cloud.tuning.result` stays light.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cloud.tuning.hindsight_path import hindsight
    from cloud.tuning.replaying import replay
    from cloud.tuning.tuner import score_settings, tune

__all__ = ["hindsight", "replay", "score_settings", "tune"]

_HOMES = {
    "hindsight": "hindsight_path",
    "replay": "replaying",
    "score_settings": "tuner",
    "tune": "tuner",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
