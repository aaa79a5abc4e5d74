"""Everything that the worker does."""

from collections.abc import Callable, Sequence

from cloud.alerts import duties as alerts
from cloud.autotune import worker as tuning
from cloud.health import duty as health
from cloud.service import upkeep
from cloud.service.duty import Context, Duty

DUTIES: list[Callable[[Context], Sequence[Duty]]] = [
    upkeep.duties,
    tuning.duties,
    alerts.duties,
    health.duties,
]
