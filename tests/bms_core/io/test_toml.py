import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        ("```toml", "remove the ``` lines"),
        ('password =\u00a0"secret"', "type the line again"),
        ('password\u00a0= "secret"', "type the line again"),
    ],
)
def test_a_common_slip_gets_its_cure_and_the_line_is_not_echoed(tmp_path, line, ending):
    path = tmp_path / "a.toml"
    path.write_bytes(f"# Saved on Windows\r\n{line}\r\n".encode())
    with pytest.raises(InputError, match="line 2") as caught:
        read_toml(path, 1)
    assert str(caught.value).endswith(ending)
    assert "secret" not in str(caught.value).removeprefix(str(path))


WORDS = {
    "cp1251": "Батарея",
    "cp932": "電池の表",
    "gbk": "电池",
    "cp949": "배터리",
    "cp1253": "Μπαταρία",
}


@pytest.mark.parametrize(("encoding", "word"), [*WORDS.items(), ("cp1250", "Článek")])
def test_comments_may_be_in_any_code_page(tmp_path, caplog, encoding, word):
    (tmp_path / "a").write_bytes(f'# "{word}\na = "#1" # {word}\n'.encode(encoding))
    assert read_toml(tmp_path / "a", 1) == {"a": "#1"}
    assert not caplog.messages


@pytest.mark.parametrize(("encoding", "word"), WORDS.items())
def test_a_value_in_an_unknown_code_page_is_refused_and_not_echoed(tmp_path, encoding, word):
    (tmp_path / "a").write_bytes(f'# {word}\na = "#{word}"\n'.encode(encoding))
    with pytest.raises(InputError, match=r"line 2 has text in an unknown code page; .* UTF-8$"):
        read_toml(tmp_path / "a", 1)


def test_a_value_that_can_be_western_is_read_so_with_a_warning(tmp_path, caplog):
    (tmp_path / "a").write_bytes('# Größe\na = "Größe"\n'.encode("cp1252"))
    assert read_toml(tmp_path / "a", 1) == {"a": "Größe"}
    (warning,) = caplog.messages
    assert "line 2 is not UTF-8, and is read as Western European" in warning


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.sampled_from([*"\"'#\\\n x", "'" * 3, '"' * 3, "\nb = "]), max_size=12))
def test_dropping_comments_changes_no_value(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    for quote in ("'", '"', "'" * 3, '"' * 3):
        text = f"a = {quote}{''.join(pieces)}{quote} # {quote}\n"
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        path.write_text(text)
        assert read_toml(path, 1) == expected
