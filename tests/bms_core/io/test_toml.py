import pytest

from bms_core.errors import InputError
from bms_core.io.toml import read_toml


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("password = \u201csecret\u201d", "use straight quotes"),
        ("password = secret", "put text in quotes"),
        (r'file = "C:\Users\secret"', "write a path with /"),
        (r'file = "certs\secret"', "write a path with /"),
        ("period_s = 0,5", "decimal point"),
        ("trusted = True", "lower case"),
        ("[secret", ")"),
    ],
)
def test_a_common_slip_gets_its_cure_and_the_line_is_not_echoed(tmp_path, line, ending):
    path = tmp_path / "a.toml"
    path.write_bytes(f"# Saved on Windows\r\n{line}\r\n".encode())
    with pytest.raises(InputError, match="line 2") as caught:
        read_toml(path, 1)
    assert str(caught.value).endswith(ending)
    assert "secret" not in str(caught.value).removeprefix(str(path))
