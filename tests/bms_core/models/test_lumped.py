import json
from pathlib import Path

import numpy as np
import pytest

from bms_core.errors import InputError
from bms_core.estimators import create_estimator
from bms_core.models import parse_model
from tests.support.lumped import COMBINED, MODELS, SAFT

FROZEN = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("kind", ["combined", "saft"])
def test_a_stored_model_and_its_snapshots_still_open(kind):
    stored = json.loads((FROZEN / f"{kind}.json").read_text())
    model = parse_model(stored["model"])
    assert (model, model.hash) == (MODELS[kind], stored["hash"])
    for method, (soc, state) in stored["snapshots"].items():
        estimator = create_estimator(model, method=method)
        estimator.restore(state)
        assert estimator.soc == pytest.approx(soc, abs=1e-6)


@pytest.mark.parametrize("model", [COMBINED, SAFT])
def test_a_pack_scales_from_its_cell(model):
    pack, soc = model.scaled(16, 4), np.array([0, 0.3, 1])
    assert pack.capacity_ah == 40
    np.testing.assert_allclose(pack.open_circuit_v(soc), 16 * model.open_circuit_v(soc), 1e-5)
    np.testing.assert_allclose(pack.resistance_ohm(soc), 4 * model.resistance_ohm(soc), 1e-5)
    assert pack.longest_time_constant_s == pytest.approx(model.longest_time_constant_s)


def test_the_combined_formula_is_guarded_at_its_poles():
    ocv_v = COMBINED.open_circuit_v([-1, 0, 0.005, 0.995, 1, 2])
    assert np.all((ocv_v > 2.9) & (ocv_v < 4.3))
    assert np.all(np.diff(ocv_v) >= 0)


@pytest.mark.parametrize(
    ("model", "change", "cause"),
    [
        (COMBINED, {"k_v": [4, 0, 1, 0, 0]}, "rises with SOC"),
        (COMBINED, {"soc_range": [0, 1]}, "soc_range"),
        (COMBINED, {"discharge_ohm": -1}, "discharge_ohm"),
        (COMBINED, {"temperature_range_c": [30, 20]}, "temperature_range_c"),
        (SAFT, {"ocv_v": [3, 4]}, "for each SOC"),
        (SAFT, {"ocv_v": SAFT.ocv_v[::-1]}, "rise with SOC"),
        (SAFT, {"end_ohm": 0}, "end_ohm"),
        (SAFT, {"error_v": [-1]}, "error_v"),
    ],
)
def test_an_impossible_model_is_refused_with_its_cause(model, change, cause):
    with pytest.raises(InputError, match=cause):
        parse_model(model.model_dump() | change)
