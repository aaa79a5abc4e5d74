import pytest

from bms_core.wire.messages import CommandStatus
from tests.support.api import add_pack, answer_open, refusal

COMMANDS = "packs/pack-1/commands"


@pytest.fixture(autouse=True)
def _pack(store):
    add_pack(store)


def test_a_command_is_accepted_and_followed_to_the_devices_echo(api, store):
    with api.new_client("night shift", "operator") as operator:
        response = operator.post(COMMANDS, json={"r_k": 10, "note": "noisy <sensor>", "ttl_s": 60})
    assert response.status_code == 202
    sent = response.json()
    assert (sent["status"], sent["final"], sent["author"]) == ("pending", False, "night shift")
    assert sent["deadline_unix_s"] - sent["created_unix_s"] == pytest.approx(60)
    assert api.read("packs/pack-1")["r_k"] == 0.01

    answer_open(store)
    done = api.read(f"{COMMANDS}/{sent['id']}")
    assert (done["status"], done["final"], done["note"]) == ("applied", True, "noisy <sensor>")
    assert done["in_force"]["settings"]["r_k"] == api.read("packs/pack-1")["r_k"] == 10


def test_settings_that_are_left_out_keep_their_values(api):
    first = api.post(COMMANDS, json={"r_k": 10, "capacity_ah": 5}).json()["settings"]
    assert first["q_soc_per_s"] == 2e-7
    second = api.post(COMMANDS, json={"capacity_ah": None}).json()["settings"]
    assert second == first | {"capacity_ah": None}
    page = api.read(COMMANDS, limit=1, offset=1)
    assert (page["total"], page["items"][0]["status"]) == (2, "superseded")


def test_a_bad_command_is_refused_and_the_old_settings_stay(api):
    values = ["NaN", "Infinity", "-Infinity", "true", '"10"', "null", "[1]", "{}", "0", "-1", "1e9"]
    values += ["1e999", "1e-999", "9" * 400]
    for value in values:
        body = f'{{"r_k": {value}}}'
        response = api.post(COMMANDS, content=body, headers={"Content-Type": "application/json"})
        assert refusal(response, 422).startswith("r_k: "), value
    bodies = [b"", b"{", b"{}", b"[]", b"10", b"null", b'{"rk": 1}', b'{"note": "x"}', b"\xff\xff{"]
    bodies += [b"[" * 100_000, b'{"r_k": %s}' % (b"9" * 5000), b'{"\\ud800": 1}']
    bodies += [b'{"r_k": 1, %s}' % more for more in (b'"ttl_s": NaN', b'"ttl_s": 0')]
    bodies += [b'{"r_k": 1, "note": "%s"}' % note for note in (b"\\u0000", b"\\ud800", b"x" * 501)]
    for body in bodies:
        refusal(api.post(COMMANDS, content=body, headers={"Content-Type": "application/json"}), 422)
    assert api.read(COMMANDS)["total"] == 0
    assert api.read("packs/pack-1")["policy"]["hold"] is None


def test_a_command_belongs_to_one_known_pack(api, store):
    add_pack(store, "other")
    command_id = api.post(COMMANDS, json={"r_k": 10}).json()["id"]
    refusal(api.get(f"packs/other/commands/{command_id}"), 404)
    refusal(api.post("packs/typo/commands", json={"r_k": 10}), 404)
    refusal(api.get("packs/typo/commands"), 404)


def test_a_rejection_gives_the_devices_reason(api, store):
    command_id = api.post(COMMANDS, json={"r_k": 10}).json()["id"]
    answer_open(store, status=CommandStatus.REJECTED, reason="out of range")
    command = api.read(f"{COMMANDS}/{command_id}")
    assert (command["status"], command["reason"]) == ("rejected", "out of range")


def test_a_rollback_is_shown_first_and_refused_if_another_change_came_between(api, store):
    assert api.read("packs/pack-1/rollback") == {
        "undoes": None,
        "reason": "pack-1 has no change to roll back",
    }
    seen = api.post(COMMANDS, json={"r_k": 10}).json()["id"]
    answer_open(store)
    undoes = api.read("packs/pack-1/rollback")["undoes"]
    assert (undoes["command_id"], undoes["before"]["settings"]["r_k"]) == (seen, 0.01)

    newer = api.post(COMMANDS, json={"r_k": 20}).json()["id"]
    answer_open(store)
    late = api.post("packs/pack-1/rollback", json={"command_id": seen})
    assert "is now version 2" in refusal(late, 409)
    sent = api.post("packs/pack-1/rollback", json={"command_id": newer})
    assert sent.json()["settings"]["r_k"] == 10


def test_a_change_can_be_rolled_back_once(api, store):
    assert "no change to roll back" in refusal(api.post("packs/pack-1/rollback"), 409)
    api.post(COMMANDS, json={"r_k": 10})
    answer_open(store)
    response = api.post("packs/pack-1/rollback")
    assert (response.status_code, response.json()["settings"]["r_k"]) == (202, 0.01)
    refusal(api.post("packs/pack-1/rollback"), 409)
    answer_open(store)
    assert api.read("packs/pack-1")["r_k"] == 0.01
    changes = api.read("packs/pack-1/changes")["items"]
    assert [change["probation"] for change in changes] == ["none", "rolled_back"]
