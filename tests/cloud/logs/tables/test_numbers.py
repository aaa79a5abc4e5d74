import math

import pytest

from cloud.logs.meaning.formats import find_unit
from cloud.logs.tables.numbers import NumberReader


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234.5", None, 1234.5),
        ("1.234,5", None, 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1.234", ",", 1234),
        ("0.234", ",", 0.234),
        ("1,234E+002", ",", 123.4),
        ("\u22121.5", ".", -1.5),
        ("(1.5)", ".", -1.5),
        ("1.5-", ".", -1.5),
        ('="1.5"', ".", 1.5),
        ("1500 mA", ".", 1.5),
        ("1.5 V", ".", math.nan),
        ("1,23,4", ".", math.nan),
        ("1 2", ".", math.nan),
    ],
)
def test_a_number_is_read_as_its_writer_meant_it(cell, decimal, value):
    reader = NumberReader("current", find_unit("current", "A"), decimal)
    assert reader.read([cell])[0] == pytest.approx(value, nan_ok=True)
