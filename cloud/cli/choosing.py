"""The model that a command's flags name: a file, perhaps scaled, or a chemistry's starting one."""

from pathlib import Path
from typing import TYPE_CHECKING

from bms_core.errors import InputError

if TYPE_CHECKING:
    from bms_core.models import Model


def choose_model(
    file: Path | None,
    series: int | None,
    parallel: int | None,
    chemistry: str | None,
    capacity_ah: float | None,
) -> "Model":
    from pydantic import ValidationError

    from bms_core.errors import describe
    from bms_core.io.models import load_model
    from bms_core.models import starting_model

    if file is None and chemistry and series and capacity_ah is not None and parallel is None:
        return starting_model(chemistry, series, capacity_ah)
    if file is None or chemistry or capacity_ah is not None:
        raise InputError(
            "give either a model file (with --series and --parallel to scale it), "
            "or --chemistry, --series and --capacity-ah"
        )
    model = load_model(file)
    try:
        return model.scaled(series or 1, parallel or 1) if series or parallel else model
    except ValidationError as error:
        raise InputError(f"{file}: cannot be scaled that far: {describe(error)}") from error
