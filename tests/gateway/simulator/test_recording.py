import gzip

import numpy as np
import pytest

from bms_core.errors import InputError
from gateway.simulator.recording import read_recording

HEAD = "time_s,current_a,voltage_v"


def test_a_gzipped_log_gives_its_cells_and_its_blanks_as_unknown(tmp_path):
    path = tmp_path / "log.csv.gz"
    text = (
        f"{HEAD},soc_ref,cell_1_v,cell_2_v,cell_1_c\n5,1,7.4,0.5,3.6,3.8,21\n6,,7.3,0.5,3.6,,22\n"
    )
    path.write_bytes(gzip.compress(text.encode()))
    recording = read_recording(path)
    np.testing.assert_equal(recording.signals.current_a, [1, np.nan])
    np.testing.assert_equal(recording.signals.temperature_c, [np.nan, np.nan])
    np.testing.assert_equal(recording.cell_voltages_v, [[3.6, 3.8], [3.6, np.nan]])
    np.testing.assert_equal(recording.cell_temperatures_c, [[21], [22]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", None, "No such file"),
        ("a.csv", "", "no column time_s"),
        ("a.csv", f"{HEAD}\n", "no samples"),
        ("a.csv", f"{HEAD}\n0,1\n", "line 2 has 2 of 3"),
        ("a.csv", f"{HEAD}\n0,one,3\n", "'one'"),
        ("a.csv", f"{HEAD}\n1,1,3\n0,1,3\n", "never fall"),
        ("a.csv.gz", HEAD, "gzip"),
        ("a.npz", HEAD, "zip"),
    ],
)
def test_a_bad_log_gets_one_line_with_the_file_and_the_cause(tmp_path, name, text, cause):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_recording(tmp_path / name)
