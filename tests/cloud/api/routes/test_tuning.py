from tests.support.api import add_pack, add_suggestion, answer_open, refusal

RUNS = "packs/pack-1/tuning-runs"


def test_a_run_is_queued_once_however_often_it_is_asked_for(api, store):
    add_pack(store)
    first, second = api.post(RUNS), api.post(RUNS, json={})
    assert (first.status_code, first.json()["status"]) == (202, "queued")
    assert second.json()["id"] == first.json()["id"]
    assert api.post(RUNS, json={"kind": "refit"}).json()["kind"] == "refit"
    refusal(api.post(RUNS, json={"kind": "check"}), 422)
    assert api.read(RUNS)["total"] == 2


def test_runs_come_with_their_evidence_unless_it_is_declined(api, store):
    add_pack(store)
    run_id = add_suggestion(store, "pack-1")
    (run,) = api.read(RUNS)["items"]
    assert run == api.read(f"{RUNS}/{run_id}")
    assert [each["score_points"] for each in run["evidence"]["candidates"]] == [3.25, 0.5]
    assert api.read(RUNS, evidence=False)["items"] == [run | {"evidence": None}]
    refusal(api.get(f"{RUNS}/{10**30}"), 404)


def test_an_approved_suggestion_becomes_one_command(api, store):
    add_pack(store)
    approve = f"{RUNS}/{add_suggestion(store, 'pack-1')}/approve"
    run = api.post(approve).json()
    assert (run["suggestion"], run["reviewer"]) == ("approved", "admin")
    refusal(api.post(approve), 409)
    answer_open(store)
    assert api.read(f"packs/pack-1/commands/{run['command_id']}")["status"] == "applied"
    assert api.read("packs/pack-1")["r_k"] == 10


def test_a_dismissed_suggestion_cannot_be_approved(api, store):
    add_pack(store)
    run = f"{RUNS}/{add_suggestion(store, 'pack-1')}"
    assert api.post(f"{run}/dismiss").json()["suggestion"] == "dismissed"
    assert "dismissed" in refusal(api.post(f"{run}/approve"), 409)


def test_a_hold_outlasts_a_change_of_mode_until_it_is_released(api, store):
    add_pack(store)
    assert api.read("packs/pack-1/policy") == {"mode": "suggest", "r_k_only": False, "hold": None}
    api.post("packs/pack-1/commands", json={"r_k": 10})
    api.patch("packs/pack-1/policy", json={"r_k_only": True})
    assert api.patch("packs/pack-1/policy", json={"mode": "auto"}).json()["hold"] is not None
    assert api.delete("packs/pack-1/hold").json() == {
        "mode": "auto",
        "r_k_only": True,
        "hold": None,
    }
    refusal(api.patch("packs/pack-1/policy", json={"mode": "on"}), 422)
    history = api.read("history", pack_id="pack-1", limit=3)["items"]
    assert [event["action"] for event in history] == ["hold.released", *["policy.changed"] * 2]
