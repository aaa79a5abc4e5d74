import json
from pathlib import Path

import pytest

from bms_core.errors import InputError
from bms_core.io.models import load_model, load_settings, save_model, save_settings
from bms_core.settings import Settings

FROZEN = Path(__file__).with_name("format-1")


def test_a_format_1_model_opens_with_the_hash_that_devices_report():
    model = load_model(FROZEN / "model.json")
    assert model.hash == "f69e45e8"
    assert model.open_circuit_v(0.5, 12.5) == pytest.approx(3.27)


def test_format_1_settings_open():
    settings = load_settings(FROZEN / "settings.json", Settings())
    assert (settings.r_k, settings.current_offset_a, settings.offset_drift_a) == (0.5, 1.9, 0.1)


def test_what_is_saved_is_read_back(tmp_path):
    model, settings = load_model(FROZEN / "model.json").scaled(7, 3), Settings(r_k=1 / 3)
    save_model(tmp_path / "model", model)
    save_settings(tmp_path / "settings", settings)
    assert load_model(tmp_path / "model").hash == model.hash
    assert load_settings(tmp_path / "settings", Settings(model_error_scale=1.0)) == settings


def test_settings_that_a_file_leaves_out_are_the_models_own(tmp_path):
    (tmp_path / "s").write_text('{"r_k": 10}')
    usual = Settings(model_error_scale=1.0)
    assert load_settings(tmp_path / "s", usual) == Settings(r_k=10, model_error_scale=1.0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("r_k = 1", "not JSON"),
        ("[1]", "not a JSON object"),
        ('{"r_k": NaN}', "r_k"),
        ('{"r_k": 0}', "r_k"),
        ('{"rk": 1}', "rk"),
        ('{"format_version": 2}', "newer format"),
        ('{"format_version": "1"}', "whole number"),
    ],
)
def test_bad_settings_get_the_files_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(InputError, match=f"s.json: .*{cause}"):
        load_settings(tmp_path / "s.json", Settings())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2, "new": 1}, "newer format"),
        ({"kind": ["thevenin"]}, "kind must be"),
        ({"chemistry": "nicd"}, "chemistry"),
        ({"capacity_ah": -1}, "capacity_ah"),
        ({"capacity_ah": float("nan")}, "capacity_ah"),
        ({"soc_error": 5}, "soc_error"),
        ({"soc": [0, 0.9, 0.1, 1]}, "soc must rise"),
        ({"temperature_c": [273, 298]}, "temperature_c must be"),
        ({"ocv_v": [[3, 3.3, 3.2, 3.4]] * 2}, "ocv_v must"),
        ({"r0_ohm": [[1, 1, 1, 1]]}, "r0_ohm needs a row"),
        ({"r0_ohm": [[1, 1, 1, -1]] * 2}, "r0_ohm must not be negative"),
        ({"r0_ohm": [[1, 1, 1, 1e30]] * 2}, "too large"),
        ({"branches": []}, "branches"),
    ],
)
def test_a_bad_model_gets_one_line_with_the_files_name_and_the_cause(tmp_path, change, cause):
    fields = json.loads((FROZEN / "model.json").read_text()) | change
    (tmp_path / "m.json").write_text(json.dumps(fields))
    with pytest.raises(InputError, match=f"^[^\\n]*m.json: .*{cause}[^\\n]*$"):
        load_model(tmp_path / "m.json")


def test_a_model_and_settings_given_the_wrong_way_round_are_recognised():
    with pytest.raises(InputError, match="these are settings"):
        load_model(FROZEN / "settings.json")
    with pytest.raises(InputError, match="this is a model"):
        load_settings(FROZEN / "model.json", Settings())
