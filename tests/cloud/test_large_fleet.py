"""More packs than PostgreSQL allows parameters in a statement."""

import pytest
from sqlalchemy import text

from cloud.jobs.alerts.config import AlertsConfig
from cloud.jobs.alerts.monitor import AlertMonitor
from cloud.jobs.alerts.records import attention
from cloud.jobs.rollouts.control import running_on
from cloud.store import Store
from cloud.store.packs import lock_packs, register_pack
from tests.support.api import add_alert, api_on

PACKS = 100_000


@pytest.mark.long
def test_metrics_alerts_and_the_fleet_list_work_with_100_000_packs(postgres):
    with Store(postgres.create_database()) as store, api_on(store) as api:
        with store.write() as connection:
            numbers = f"generate_series(1, {PACKS}) AS n"
            connection.execute(
                text(f"INSERT INTO packs (id, created_ms) SELECT 'p' || n, 0 FROM {numbers}")
            )
        AlertMonitor(store, AlertsConfig()).look()
        add_alert(store, "p99999", "over_temperature", "critical")
        assert 'cloudbms_pack_alerts{pack="p99999"} 1' in api.get("/metrics").text
        page = api.read("packs", limit=1)
        assert (page["total"], page["items"][0]["id"]) == (PACKS, "p99999")


def test_a_long_list_of_names_finds_the_same_packs_as_a_short_one(any_store):
    names = [f"p{number}" for number in range(70_000)]
    with any_store.write() as connection:
        for name in ("p7", "other"):
            register_pack(connection, name, actor="installer")
        add_alert(any_store, "p7", "offline", "warning")
        assert list(lock_packs(connection, names)) == ["p7"]
        assert attention(connection, names)["p7"].kinds == ("offline",)
        assert running_on(connection, names) == []
