import pytest

from bms_core.errors import InputError
from gateway.stock import load_profile
from tests.support.profiles import DBC, TOML, write_profile


def reading(folder, table, unit, encoding, more=""):
    """What a raw 50 means, in a signal whose DBC gives it this unit."""
    path = write_profile(folder, f'{TOML}[{table}]\nsignal = "It"\n{more}')
    dbc = f'{DBC} SG_ It : 32|8@1+ (1,0) [0|0] "{unit}" X\nCM_ "{unit * 5}";\n'
    (folder / "bms.dbc").write_bytes(dbc.encode(encoding))
    return getattr(load_profile(path), table).read(bytes([0, 0, 0, 0, 50]))


@pytest.mark.parametrize(
    ("table", "unit", "encoding", "value"),
    [
        ("charge_voltage_limit", "м\u0412", "cp1251", 0.05),
        ("charge_voltage_limit", "м\u0412", "utf-8", 0.05),
        ("charge_voltage_limit", "\u0412", "cp1251", 50),
        ("charge_voltage_limit", "毫伏", "gbk", 0.05),
        ("charge_voltage_limit", "\uff4d\uff36", "cp932", 0.05),
        ("charge_voltage_limit", "mv", "ascii", 0.05),
        ("charge_voltage_limit", "", "ascii", 50),
        ("temperature", "℃", "gbk", 50),
        ("temperature", "℃", "cp932", 50),
        ("temperature", "¡æ", "utf-8", 50),
        ("temperature", "\ufffdC", "utf-8", 50),
        ("temperature", "℉", "cp949", 10),
        ("temperature", "℉", "utf-8", 10),
        ("temperature", "°F", "cp850", 10),
        ("temperature", "Deg F", "ascii", 10),
        ("temperature", "\u041a", "cp1251", -223.15),
        ("temperature", "Kelvin", "ascii", -223.15),
        ("soc", "\uff05", "cp950", 0.5),
    ],
)
def test_a_unit_is_read_in_any_spelling_and_code_page(tmp_path, table, unit, encoding, value):
    assert reading(tmp_path, table, unit, encoding) == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["cp1253", "utf-8"])
def test_a_unit_in_an_unknown_script_is_asked_for(tmp_path, encoding):
    with pytest.raises(InputError, match="unit of It; set unit to one of C, K, F"):
        reading(tmp_path, "temperature", "Φαρενάιτ", encoding)
    assert reading(tmp_path, "temperature", "Φαρενάιτ", encoding, 'unit = "F"') == pytest.approx(10)
