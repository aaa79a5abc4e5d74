"""A shipped starting model travels by name, since both ends hold it. Its hash is the proof."""

from functools import lru_cache

from bms_core.models import Model, starting_model
from bms_core.wire.messages import StartingModel


@lru_cache(maxsize=256)
def model_named(name: StartingModel) -> Model | None:
    """None for a name that this release cannot build."""
    try:
        return starting_model(name.chemistry, name.series, name.capacity_ah)
    except ValueError:
        return None


def name_of(model: Model) -> StartingModel | None:
    """None unless the model is exactly one of this release's starting models."""
    cell = starting_model(model.chemistry, 1, 1.0)
    series = round(abs(float(model.open_circuit_v(0.5) / cell.open_circuit_v(0.5))))
    name = StartingModel(chemistry=model.chemistry, series=series, capacity_ah=model.capacity_ah)
    rebuilt = model_named(name)
    return name if rebuilt and rebuilt.hash == model.hash else None
