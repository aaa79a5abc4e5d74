import pytest

from cloud.logs.meaning.formats import FORMATS
from cloud.logs.meaning.headings import candidates


@pytest.mark.parametrize(
    ("role", "heading", "unit"),
    [
        ("current", "HV Battery Current [A]", "A"),
        ("current", "Strom in mA", "mA"),
        ("current", "Current, µA", "uA"),
        ("current", "Current(\ufffdA)", "uA"),
        ("current", "Current(?A)", "uA"),
        ("current", "currentMilliamps", "mA"),
        ("current", "Current\uff08mA\uff09", "mA"),
        ("current", "I", None),
        ("voltage", "pack_voltage_mv", "mV"),
        ("voltage", "U/V", "V"),
        ("time", "t (ms)", "ms"),
        ("time", "Elapsed time, hours", "h"),
        ("temperature", "Temp Â°C", "C"),
        ("temperature", "temp_f", "F"),
        ("bms_soc", "State of charge %", "percent"),
    ],
)
def test_a_heading_gives_its_role_and_unit(role, heading, unit):
    [(_, match)] = candidates(role, [heading], FORMATS[-1])
    assert (match.unit and match.unit.symbol) == unit


@pytest.mark.parametrize(
    "heading",
    ["Amp-hr", "dV/dt(V/s)", "Max Voltage", "Charge current limit", "I Range", "Step Time", "ES"],
)
def test_a_related_quantity_is_not_taken_for_a_reading(heading):
    for role in ("time", "current", "voltage"):
        assert not candidates(role, [heading], FORMATS[-1])
