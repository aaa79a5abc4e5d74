import os
import stat

import pytest

from bms_core.errors import InputError
from bms_core.io import files
from bms_core.io.files import read_text, replacing

TEXT = '[pack]\nname = "Büro 25 °C"\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode() + b"# caf\xe9\n")
    assert read_text(tmp_path / "a") == TEXT + "# café\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (b"x" * 2000, "larger than"),
    ],
    ids=["binary", "cut off", "huge"],
)
def test_what_is_no_small_text_is_refused(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(files, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


def test_an_interrupted_write_changes_nothing(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")

    def write():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    target, link = tmp_path / ("n" * 250), tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with replacing(tmp_path / "pipe") as scratch:
        assert scratch.is_fifo()


@pytest.mark.parametrize(("name", "cause"), [(".", "it is a folder"), ("no/a", "No such file")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), replacing(tmp_path / name) as scratch:
        scratch.write_text("new")
