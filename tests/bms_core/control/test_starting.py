import pytest

from bms_core.control.starting import model_named, name_of
from bms_core.models import CHEMISTRIES, first_starting_model, parse_model, starting_model


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
@pytest.mark.parametrize(("series", "capacity_ah"), [(1, 2.9), (15, 100), (96, 176.4), (1000, 7)])
def test_a_starting_model_read_from_its_file_is_known_by_name(chemistry, series, capacity_ah):
    model = parse_model(starting_model(chemistry, series, capacity_ah).to_json())
    name = name_of(model)
    assert (name.chemistry, name.series, name.capacity_ah) == (chemistry, series, capacity_ah)
    assert model_named(name, model.hash) == model


def test_any_other_model_has_no_name():
    assert name_of(starting_model("lfp", 15, 100).scaled(1.01, 1)) is None


def test_the_starting_model_of_a_first_release_gateway_is_still_known():
    name = name_of(starting_model("lfp", 15, 100))
    assert model_named(name, "03488907") == first_starting_model("lfp", 15, 100)
    assert model_named(name, "00000000") is None


def test_a_capacity_of_more_digits_than_a_model_keeps_is_still_named():
    assert name_of(starting_model("nmc", 96, 150 / 0.7)).capacity_ah == 214.286
