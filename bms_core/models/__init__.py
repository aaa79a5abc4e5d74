"""Cell models: their kinds, their JSON form, and the starting models in the package."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, TypeAlias

from pydantic import ValidationError

from bms_core.errors import InputError, describe
from bms_core.models.base import FORMAT_VERSION
from bms_core.models.chemistries import CHEMISTRIES, RECORDS, Chemistry
from bms_core.models.combined import CombinedModel
from bms_core.models.saft import SaftModel
from bms_core.models.thevenin import TheveninModel

__all__ = [
    "CHEMISTRIES",
    "Chemistry",
    "CombinedModel",
    "Model",
    "SaftModel",
    "TheveninModel",
    "first_starting_model",
    "parse_model",
    "starting_model",
]

Model: TypeAlias = TheveninModel | CombinedModel | SaftModel
KINDS: dict[str, type[Model]] = {
    "thevenin": TheveninModel,
    "combined": CombinedModel,
    "saft": SaftModel,
}


def parse_model(source: str | bytes | Mapping[str, Any]) -> Model:
    """Read a model from its JSON text, or from that text already parsed."""
    try:
        fields = json.loads(source) if isinstance(source, str | bytes) else source
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a model: not JSON ({error})") from error
    if not isinstance(fields, Mapping):
        raise InputError("not a model: not a JSON object")
    version = fields.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError("the model is in a newer format than this version reads; upgrade cloudbms")
    if "r_k" in fields and "kind" not in fields:
        raise InputError("not a model: these are settings")
    kind = fields.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"not a model: kind must be one of {', '.join(KINDS)}")
    try:
        return KINDS[kind].model_validate(fields)
    except ValidationError as error:
        raise InputError(f"not a valid model: {describe(error)}") from error


def starting_model(chemistry: str, series: int, capacity_ah: float) -> Model:
    """A model for a pack that has no logs yet, from a measured cell of the same chemistry.

    `series` counts cells, so a 12 V lead-acid battery has six. Raises InputError for a chemistry
    that is not one of CHEMISTRIES, and for a size that no pack has.
    """
    # The model keeps six digits of its capacity, and must be the one that those digits name.
    model = first_starting_model(chemistry, series, float(f"{capacity_ah:.6g}"))
    record = RECORDS[model.chemistry]
    full_v = record.full_charge and series * record.full_charge.voltage_v
    changes = {"soc_error": record.starting_soc_error, "full_v": full_v}
    return model.model_validate(dict(model) | changes)


def first_starting_model(chemistry: str, series: int, capacity_ah: float) -> Model:
    """The starting model as release 0.1 built it, which its gateways in the field still run."""
    if chemistry not in CHEMISTRIES:
        raise InputError(f"chemistry must be one of {', '.join(CHEMISTRIES)}")
    if not 1 <= series <= 1000:
        raise InputError("the number of cells in series must be from 1 to 1000")
    if not 1e-4 <= capacity_ah <= 1e5:
        raise InputError("the capacity must be from 0.0001 to 100000 Ah")
    cell = parse_model((files(__name__) / "starting" / f"{chemistry}.json").read_bytes())
    return cell.scaled(series, capacity_ah / cell.capacity_ah)
