import pytest

from bms_core.errors import InputError
from cloud.logs import read_calibration


@pytest.fixture
def listing(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "a b.csv").touch()
    (tmp_path / "usé.csv").touch()
    return tmp_path / "capacity.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "file,capacity_ah\nlogs/a b.csv,2.5\nusé.csv,1.125",
        "References\r\n\r\nCapacity (Ah);FILE\r\n2,5;logs\\a b.csv\r\n;\r\n1,125;usé.csv\r\n",
        'cycle\tfile\tcapacity\n\t\tmAh\n1\t"logs/a b.csv"\t2,500\n9\tusé.csv\t1,125\n',
        "file, capacity_ah,\nlogs/a b.csv, 2.5 Ah,\nusé.csv, 1125 mAh,\n",
    ],
    ids=["clean", "European", "units row", "typed units"],
)
def test_a_calibration_reads_the_same_however_it_was_saved(listing, text, encoding):
    listing.write_bytes(text.encode(encoding))
    folder = listing.parent
    assert read_calibration(listing) == [
        (folder / "logs/a b.csv", 2.5),
        (folder / "usé.csv", 1.125),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("name,size\nusé.csv,1", "no line with the headings file and capacity_ah"),
        ("file,capacity_ah\n", "no rows"),
        ("file,capacity_ah\nusé.csv,1,125", "line 2 has more cells"),
        ("file,capacity_ah\nusé.csv,-1", "line 2: the capacity '-1' is not a positive number"),
        ("file,capacity_ah\n\ngone.csv,1", "line 3: there is no file .*gone.csv"),
        ("file,capacity_ah\n" + "x" * 300 + ",1", "line 2: there is no file"),
    ],
)
def test_a_bad_calibration_names_the_line_and_the_cause(listing, text, message):
    listing.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"capacity.csv: .*{message}"):
        read_calibration(listing)
