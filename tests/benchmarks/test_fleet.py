import pytest

from benchmarks.fleet import run
from benchmarks.fleet.history import store_first_batches
from benchmarks.fleet.traffic import make_traffic
from tests.support.needs import need_program


@pytest.mark.long
def test_a_small_fleet_runs_through_and_loses_nothing(tmp_path):
    need_program("mosquitto")
    plan = run.Plan(3, 5, days=1, database=None, roles=["api,ingest,worker"])
    figures = run.run(plan, tmp_path)
    assert (figures["samples_sent"], figures["lost"], figures["duplicated"]) == (18_150, 0, 0)
    assert figures["tls"] is True


def test_the_count_notices_a_missing_batch_and_a_changed_value(store):
    traffic = make_traffic(3, start_ms=1_700_000_000_000)
    store_first_batches(store, traffic, {"van": 2})
    traffic.batches[0].samples.table[1, 7] += 1
    assert run.count_faults(store, traffic, {"van": 3}) == (51, 0)
