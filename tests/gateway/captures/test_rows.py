import math

import numpy as np
import pytest

from bms_core.errors import InputError
from bms_core.models import starting_model
from cloud.logs import read_log
from gateway.captures.reader import Capture
from gateway.captures.rows import decode
from gateway.protocol.master import Master
from gateway.stock import load_profile
from tests.support.needs import need_data
from tests.support.processes import run
from tests.support.profiles import candump, leaf_pack, pylontech_pack


@pytest.fixture
def decoded(tmp_path):
    def decode_text(text, profile="pylontech", channel=None, step_s=None):
        (tmp_path / "capture").write_text(text)
        capture = Capture(tmp_path / "capture")
        rows = list(decode(capture, profile and load_profile(profile), channel, step_s))
        return np.array(rows).T, " ".join(capture.notes)

    return decode_text


def steady(times):
    return candump((time_s, *pylontech_pack(50, 2)) for time_s in times)


def test_a_peak_of_one_frame_is_kept_unless_a_step_is_asked_for(decoded):
    text = candump((k / 100, *leaf_pack(380, 480 * (k == 50))) for k in range(101))
    assert decoded(text, "nissan-leaf")[0][1].max() == 480
    assert decoded(text, "nissan-leaf", step_s=1)[0][1] == pytest.approx([4.8])


def test_no_current_is_made_up_across_a_silence(decoded):
    (time_s, current_a, *_), _ = decoded(steady([0, 1, 600, 601]))
    assert np.nansum(current_a[1:] * np.diff(time_s)) == pytest.approx(2 * 3)


def test_frames_without_times_are_spaced_by_the_profile(decoded):
    (time_s, *_), notes = decoded("can0 1DB [4] FF E0 BB 80\ncan0 123 [0]\n" * 3, "nissan-leaf")
    assert time_s == pytest.approx([0, 0.01, 0.02])
    assert "no times" in notes


def test_steps_between_frames_are_added_up(decoded):
    (time_s, *_), notes = decoded(steady([0, 1.1, 0.9, 1.2, 0.8]))
    assert time_s == pytest.approx([0, 1.1, 2, 3.2, 4])
    assert "-td" in notes


def test_time_never_runs_backwards(decoded):
    (time_s, *_), notes = decoded(steady([100, 101, 100.99, 102, 7, 8]))
    assert time_s == pytest.approx([100, 101, 101, 102, 103, 104])
    assert "backwards, closed up: 1" in notes


def test_two_packs_on_two_buses_are_never_mixed(decoded):
    text = steady([1]) + candump([(1, *pylontech_pack(25, 1))]).replace("can0", "can1")
    with pytest.raises(InputError, match="choose one with --channel"):
        decoded(text)
    with pytest.raises(InputError, match="there are 'can0', 'can1'"):
        decoded(text, channel="can2")
    assert decoded(text, channel="can1")[0][2] == [25]


def test_a_29_bit_id_is_another_frame_unless_a_converter_marked_them_all(decoded):
    padded = steady([1, 2]).replace("356#", "00000356#")
    assert list(decoded(padded)[0][0]) == [1, 2]
    assert list(decoded(padded + steady([3]))[0][0]) == [3]


def test_frames_that_hold_no_reading_are_an_error(decoded):
    with pytest.raises(InputError, match="unavailable"):
        decoded("1DB#7FE0FFC0", "nissan-leaf")


def test_our_own_protocol_is_decoded_across_a_reboot(decoded):
    model, frames = starting_model("nmc", 10, 5.0), []
    for boot_id in 1, 2:
        master = Master(model, boot_id)
        for step in range(1, 4):
            frames += master.step(500 * step, step, 37.0, 21.5)
    (time_s, current_a, voltage_v, _, soc), notes = decoded(candump((0, *f) for f in frames), None)
    assert time_s == pytest.approx([0.5, 1, 1.5, 2, 2, 2.5, 3], abs=0.002)
    assert (np.diff(time_s) > 0).all()
    assert current_a == pytest.approx([1, 2, 3, math.nan, 1, 2, 3], nan_ok=True)
    assert np.nanmax(voltage_v) == 37
    assert 0.1 < soc[-1] < 0.9
    assert "reboots: 1" in notes


def test_the_command_writes_a_log_that_the_cloud_reads(tmp_path):
    capture, output = need_data("can/nissan-leaf/drive-with-unavailable.log"), tmp_path / "o.csv.gz"
    done = run("gateway", "decode", capture, "--profile", "nissan-leaf", "-o", output)
    assert done.returncode == 0, done.stderr
    signals = read_log(output).signals
    assert (np.nanmin(signals.current_a), np.nanmax(signals.current_a)) == (-40, 482.5)
    assert (np.nanmin(signals.voltage_v), np.nanmax(signals.voltage_v)) == (367.5, 393.5)


def test_the_wrong_profile_is_one_line_and_leaves_the_old_log(tmp_path):
    capture, output = tmp_path / "capture", tmp_path / "log.csv"
    capture.write_text(steady([0]))
    output.write_text("earlier")
    done = run("gateway", "decode", capture, "--profile", "nissan-leaf", "-o", output)
    assert (done.returncode, done.stderr.count("\n"), output.read_text()) == (2, 1, "earlier")
    assert "no frame 0x1DB" in done.stderr
    assert "has 0x356" in done.stderr
