from prometheus_client.parser import text_string_to_metric_families

from bms_core.wire.messages import Status
from tests.support.api import add_fleet, add_pack
from tests.support.store import deliver


def scrape(api):
    response = api.get("/metrics").raise_for_status()
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }


def test_metrics_cover_the_packs_and_the_service(api, store):
    add_fleet(store)
    api.post("packs/hot/commands", json={"r_k": 10})
    expected = {
        ("cloudbms_packs", "online"): 2,
        ("cloudbms_packs", "offline"): 1,
        ("cloudbms_alerts", "over_temperature"): 1,
        ("cloudbms_alerts", "imbalance"): 0,
        ("cloudbms_commands", "pending"): 1,
        ("cloudbms_suggestions_open",): 1,
        ("cloudbms_samples_stored_total",): 620,
        ("cloudbms_pack_online", "away"): 0,
        ("cloudbms_pack_soc_ratio", "hot"): 0.8,
        ("cloudbms_pack_temperature_celsius", "hot"): 61,
        ("cloudbms_pack_r_k_volts_squared", "hot"): 0.01,
        ("cloudbms_pack_samples_total", "pack-1"): 600,
    }
    assert scrape(api).items() >= expected.items()


def test_an_unknown_or_stale_reading_has_no_sample(api, store):
    add_fleet(store)
    metrics = scrape(api)
    assert ("cloudbms_pack_soh_ratio", "hot") not in metrics
    assert ("cloudbms_pack_soc_ratio", "away") not in metrics
    assert ("cloudbms_pack_soh_ratio", "away") in metrics


def test_requests_are_counted_by_operation_and_status(api):
    key = ("cloudbms_http_requests_total", "get_pack", "404")
    before = scrape(api).get(key, 0)
    api.get("packs/none")
    api.get("packs/other")
    assert scrape(api)[key] == before + 2


def test_no_text_from_a_device_or_a_caller_becomes_a_label(api, store):
    add_pack(store)
    text = 'odd"} 1 \\ odd_total{a="'
    status = Status(online=True, software=text, alarms=(text,), counters={text: 1})
    deliver(store, "pack-1", status)
    api.get(f"/{text}")
    api.get(f"packs/{text}")
    assert not [key for key in scrape(api) if "odd" in str(key)]
