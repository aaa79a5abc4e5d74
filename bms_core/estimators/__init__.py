"""SOC estimators, all behind one interface."""

from bms_core.errors import InputError
from bms_core.estimators.interface import Estimator
from bms_core.estimators.thevenin.ekf import TheveninEkf, thevenin_settings
from bms_core.models import Model
from bms_core.settings import Settings

__all__ = ["METHODS", "Estimator", "create_estimator", "default_settings"]

METHODS = ("ekf",)


def default_settings(model: Model) -> Settings:
    """Settings that serve a model well until they have been tuned."""
    return thevenin_settings(model)


def create_estimator(
    model: Model,
    settings: Settings | None = None,
    method: str = "ekf",
    initial_soc: float | None = None,
) -> Estimator:
    """Start an estimator from a guess of the SOC or, without one, from the first voltage."""
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}")
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise InputError("the initial SOC must be from 0 to 1")
    return TheveninEkf(model, settings or default_settings(model), initial_soc)
