import json

import pytest

from cloud.logs import Log, write_table
from tests.support.lumped import MODELS, THEVENIN, cell, drive_and_rest
from tests.support.processes import run


@pytest.fixture
def compare(tmp_path):
    signals, soc = cell(THEVENIN, drive_and_rest(2))
    write_table(tmp_path / "lab.csv", Log(signals, soc).columns())
    write_table(tmp_path / "field.csv", Log(signals).columns())
    for kind, model in MODELS.items():
        (tmp_path / f"{kind}.json").write_text(model.to_json())
    return lambda words: run("cloud", "compare", *words.split(), cwd=tmp_path)


def test_every_method_and_every_further_model_is_scored_and_drawn(compare, tmp_path):
    done = compare(
        "lab.csv --model thevenin.json --model saft.json --initial-soc 0.7 --json -o o.csv"
    )
    told = json.loads(done.stdout)
    errors = {name: found["error"]["rms"] for name, found in told["methods"].items()}
    assert told["against"] == "soc_ref"
    assert errors.pop("coulomb") == pytest.approx(0.2, abs=0.005)
    assert list(errors) == ["ekf", "ocv-coulomb", "low-current", "ekf-2-saft"]
    assert max(errors.values()) < 0.01
    assert (tmp_path / "o.csv").read_text().startswith("time_s,soc_ekf,soc_coulomb,soc_ocv_coulomb")
    assert (tmp_path / "cloudbms-compare.png").read_bytes().startswith(b"\x89PNG")


def test_a_log_without_a_soc_is_not_passed_off_as_scored(compare):
    lines = compare("field.csv --model combined.json --plot p.svg").stdout.splitlines()
    assert [len(line.split()) for line in lines[1:5]] == [4, 7, 7, 7]
    assert "only distances from the EKF" in lines[-1]


def test_a_plot_that_cannot_be_saved_is_refused_before_the_work(compare):
    done = compare("lab.csv --model saft.json --plot nowhere/p.png")
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert "no folder nowhere" in done.stderr
