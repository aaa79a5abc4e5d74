import pytest

from benchmarks.isolation.run import run
from tests.support.needs import need_program


@pytest.mark.long
def test_sound_gateways_lose_nothing_beside_abuses_that_are_counted(tmp_path):
    need_program("mosquitto")
    figures = run(tmp_path, ["empty_snapshots", "long_lists"], seconds=1)
    assert (figures["good_lost"], figures["uncounted"]) == (0, [])
    assert figures["good_samples"] > 1000
