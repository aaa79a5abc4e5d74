import can
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_core.errors import InputError
from gateway.bus.pty import PtyBus
from gateway.bus.serial_framing import SerialParser, to_bytes

MESSAGES = [
    can.Message(1.5, 0x6E0, is_extended_id=False, data=bytes([0xAA, 0xBB] * 4)),
    can.Message(2.0, 0x18FF50E5, is_extended_id=True, data=b"\r\n\x03\x11"),
    can.Message(0.0, 0x040, is_extended_id=False, is_error_frame=True),
]


def same(these, those):
    return len(these) == len(those) and all(
        one.equals(other, check_channel=False) for one, other in zip(these, those, strict=True)
    )


def test_it_speaks_with_python_cans_own_serial_interface(tmp_path):
    link = tmp_path / "can"
    with PtyBus(link) as near, can.Bus(str(link), "serial") as far:
        near.send_all(MESSAGES)
        assert same([far.recv(10) for _ in MESSAGES], MESSAGES)
        for message in MESSAGES:
            far.send(message)
        assert same([near.recv(10) for _ in MESSAGES], MESSAGES)
    assert not link.is_symlink()


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=40).map(lambda junk: junk.replace(b"\xaa", b"")), st.integers(1, 60))
def test_frames_are_found_after_junk_and_across_any_split(junk, size):
    stream, parser = junk + b"".join(map(to_bytes, MESSAGES)), SerialParser()
    pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert same([message for piece in pieces for message in parser.feed(piece)], MESSAGES)


def test_a_file_in_the_way_of_the_link_is_left_alone(tmp_path):
    (tmp_path / "log.csv").write_text("data")
    with pytest.raises(InputError, match="not a link"):
        PtyBus(tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text() == "data"
