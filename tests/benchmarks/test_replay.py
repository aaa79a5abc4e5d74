import numpy as np
import pytest

from benchmarks.replay.__main__ import against_peers, distance


def test_the_peers_run_the_same_filter_as_the_replay():
    figures = against_peers(hours=0.2, repeats=1)
    apart = [points for name, points in figures.items() if name.endswith("points_apart")]
    assert 0 < max(apart) < 0.01


@pytest.mark.parametrize("theirs", [0.501, np.nan])
def test_a_peer_that_gives_another_soc_stops_the_run(theirs):
    with pytest.raises(SystemExit, match="not the same filter"):
        distance("peer", np.array([theirs]), np.array([0.5]))
