import os

import can
import pytest

from gateway.bus.slcan_framing import SlcanParser

MESSAGES = [
    can.Message(arbitration_id=0x356, is_extended_id=False, data=range(248, 256)),
    can.Message(arbitration_id=0x18FF50E5, data=b"\r\n"),
    can.Message(arbitration_id=0x001, is_extended_id=False),
    can.Message(arbitration_id=0x7FF, is_extended_id=False, is_remote_frame=True, dlc=4),
    can.Message(arbitration_id=0x100, is_extended_id=False, is_fd=True, data=range(64)),
    can.Message(arbitration_id=0x100, is_fd=True, bitrate_switch=True, data=range(12)),
]


def essence(messages):
    return [(m.arbitration_id, m.is_extended_id, m.is_remote_frame, m.data) for m in messages]


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_what_python_can_writes_is_read_across_any_split(size):
    near, far = os.openpty()
    with can.Bus(os.ttyname(far), "slcan", sleep_after_open=0) as bus:
        for message in MESSAGES:
            bus.send(message)
    stream = b""
    while not stream.endswith(b"0B\rC\r"):
        stream += os.read(near, 1000)
    os.close(near)
    os.close(far)
    parser = SlcanParser()
    pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert essence(each for piece in pieces for each in parser.feed(piece)) == essence(MESSAGES)


def test_stamps_and_answers_are_passed_over_and_a_cut_line_is_an_error():
    heard = SlcanParser().feed(b"BB01\rt356101EA5F\rz\r\at3566841\rt3566t356102\rt356103\r\n")
    assert [None if m.is_error_frame else m.data.hex() for m in heard] == ["01", None, None, "03"]
