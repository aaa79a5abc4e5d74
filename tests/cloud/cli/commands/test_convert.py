import numpy as np

from cloud.logs import read_log
from tests.support.logs import CURRENT_A, TIME_S, assert_is_the_drive, table
from tests.support.processes import run


def test_flags_reach_the_reader_and_notes_go_to_standard_error(tmp_path):
    (tmp_path / "in.txt").write_text(table("Time,[red]Shunt,Voltage,Temp", "{t},{qma},{mv},{c}"))
    flags = ["--column", "current=[red]Shunt", "--unit", "current=mA"]
    done = run("cloud", "convert", "in.txt", "-o", "out.csv.gz", *flags, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "")
    assert "current = '[red]Shunt' (mA)" in done.stderr
    assert "warning: 'Voltage' read in mV" in done.stderr
    assert_is_the_drive(read_log(tmp_path / "out.csv.gz"))


def test_a_piped_log_goes_to_the_battery_data_format_and_back(tmp_path):
    path, text = tmp_path / "out.bdf.csv", table(template="{unix},{i},{v},{c}")
    assert (
        run("cloud", "convert", "/dev/stdin", "-o", path, "--to", "bdf", input=text).returncode == 0
    )
    assert path.read_text().startswith(
        "Test Time / s,Voltage / V,Current / A,Unix Time / s,Surface Temperature / degC\n"
    )
    written = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(written[:, [0, 2]].T, [TIME_S, -CURRENT_A])
    assert_is_the_drive(read_log(path))


def test_a_refusal_is_one_line_and_writes_nothing(tmp_path):
    (tmp_path / "in.csv").touch()
    done = run("cloud", "convert", "in.csv", "-o", "out.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (2, "bms-cloud: in.csv: the file is empty\n")
    assert not (tmp_path / "out.csv").exists()


def test_the_original_is_never_overwritten(tmp_path):
    (tmp_path / "in.csv").write_text(table())
    done = run("cloud", "convert", "in.csv", "-o", tmp_path / "in.csv", cwd=tmp_path)
    assert "overwrite the original" in done.stderr
    assert (tmp_path / "in.csv").read_text() == table()
