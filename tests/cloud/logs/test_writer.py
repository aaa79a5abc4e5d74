import gzip

import numpy as np
import pytest

from cloud.logs import write_table


def test_unknown_is_an_empty_cell_and_epoch_times_keep_their_digits(tmp_path):
    columns = {"time_s": [1710975600.125, 1710975600.225], "x": [-0.0, np.nan], "y": [0.1 + 0.2, 1]}
    expected = b"time_s,x,y\n1710975600.125,0,0.3\n1710975600.225,,1\n"
    write_table(tmp_path / "a.csv", columns)
    write_table(tmp_path / "a.csv.gz", columns)
    assert (tmp_path / "a.csv").read_bytes() == expected
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()) == expected


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="one length"):
        write_table(path, {"a": [1, 2], "b": [1]})
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]
