import threading
from types import SimpleNamespace

import pytest

from benchmarks.isolation.abuses import batch
from bms_core.io.mqtt import BrokerConfig, Message
from cloud.ingest import inbox
from cloud.ingest.config import IngestConfig
from cloud.ingest.receiver import Ingest
from cloud.store.counters import read_counters
from cloud.store.packs import register_pack


def filled(*names):
    """The first letter of a name is its pack."""
    box = inbox.Inbox()
    for name in names:
        box.put(Message(f"cloudbms/v1/{name[0]}/up/telemetry", name.encode()))
    return box


def take(box):
    group, dropped = box.take(0)
    return [each.message.payload.decode() for each in group], dropped.total()


def test_a_packs_messages_stay_together_and_a_long_backlog_waits_its_turn(monkeypatch):
    monkeypatch.setattr(inbox, "_GROUP_MESSAGES", 3)
    box = filled("a1", "b1", "a2", "a3", "a4", "a5", "b2")
    assert [take(box)[0] for _ in range(4)] == [["a1", "a2", "a3"], ["b1", "b2", "a4"], ["a5"], []]


@pytest.mark.parametrize("last", ["c/up/result", "c/up/telemetry"])
def test_in_a_fleet_messages_wait_for_others_or_for_the_result_of_a_command(monkeypatch, last):
    box = filled("a1", "b1")
    take(box)
    monkeypatch.setattr(inbox, "_WAIT_A_PACK_S", 600)
    monkeypatch.setattr(inbox, "_MAX_WAIT_S", 600)
    monkeypatch.setattr(inbox, "_WORTH_A_COMMIT", 2 if last.endswith("telemetry") else 3)
    box.put(Message("cloudbms/v1/a/up/telemetry", b"a2"))
    threading.Timer(0.1, box.put, [Message(f"cloudbms/v1/{last}", b"c1")]).start()
    assert take(box)[0] == ["a2", "c1"]


def test_a_crowd_of_new_ids_and_the_known_packs_take_turns(monkeypatch):
    monkeypatch.setattr(inbox, "_GROUP_MESSAGES", 4)
    box = filled()
    box.note_stored("xyz")
    for name in "abcdefxyz":
        box.put(Message(f"cloudbms/v1/{name}/up/telemetry", name.encode()))
    assert box.discard("b") == 1
    assert ["".join(take(box)[0]) for _ in range(3)] == ["axcy", "dzef", ""]


def test_known_packs_with_the_longest_batches_do_not_go_before_a_usual_one():
    box = filled()
    box.note_stored("abcz")
    for name in "abcz":
        payload = batch(0, samples=50 if name == "z" else 3000)
        box.put(Message(f"cloudbms/v1/{name}/up/telemetry", payload))
    assert "".join(each.message.topic[12] for each in box.take(0)[0]) == "azbc"


def test_a_flood_that_is_being_dropped_is_read_on_until_a_sound_pack_comes(monkeypatch):
    monkeypatch.setattr(inbox, "_MAX_OF_A_PACK", 1)
    monkeypatch.setattr(inbox, "_MAX_HOLD_MS", 0)
    monkeypatch.setattr(inbox, "_FLOOD_HOLD_S", 600)
    box, at_the_broker = filled(*["a"] * 30), ["a"] * 90 + ["b"]

    def read_on(_):
        for name in at_the_broker[:30]:
            box.put(Message(f"cloudbms/v1/{name}/up/telemetry", name.encode()))
        del at_the_broker[:30]

    monkeypatch.setattr(inbox, "time", SimpleNamespace(sleep=read_on, monotonic=lambda: 0.0))
    assert take(box) == (["a", "b"], 119)


def test_a_full_inbox_counts_what_it_has_no_room_for(monkeypatch):
    monkeypatch.setattr(inbox, "_MAX_WAITING_BYTES", 6)
    box = filled("a1", "a2", "a3", "a4", "a5")
    assert [take(box), take(box)] == [(["a1", "a2", "a3"], 2), ([], 0)]


def test_a_flood_loses_its_own_messages_and_has_one_turn_in_a_group(monkeypatch):
    monkeypatch.setattr(inbox, "_MAX_OF_A_PACK", 100)
    monkeypatch.setattr(inbox, "_MAX_WAITING", 100)
    box = filled(*["a"] * 150, "b")
    group, dropped = box.take(0)
    assert ([each.message.payload for each in group], dropped) == ([b"a"] * 64 + [b"b"], {"a": 50})


def test_a_pack_whose_messages_are_costly_gets_shorter_turns_until_they_are_not():
    box = filled(*["a"] * 100, *["b"] * 10)
    box.note_costs({"a": 0.01, "b": 1e-5})
    assert take(box)[0] == ["a"] * 2 + ["b"] * 10
    box.note_costs({"a": 1e-5})
    assert len(take(box)[0]) == 64


def test_a_few_bytes_that_unpack_to_many_samples_fill_a_turn_and_a_group():
    box, payload = inbox.Inbox(), batch(0, samples=3000)
    for name in "abcdefgh" * 20:
        box.put(Message(f"cloudbms/v1/{name}/up/telemetry", payload))
    assert "".join(each.message.topic[12] for each in box.take(0)[0][::5]) == "abcd"


def test_a_crowd_of_refused_ids_does_not_go_before_a_known_pack(store):
    with store.write() as connection:
        register_pack(connection, "van", actor="installer")
    ingest = Ingest(store, BrokerConfig(), IngestConfig(new_packs_per_hour=0), "test")
    payload = batch(0)
    for name in [*range(2000), "van"]:
        ingest._inbox.put(Message(f"cloudbms/v1/{name}/up/telemetry", payload))
    ingest._step()
    with store.read() as connection:
        counted = read_counters(connection)
    assert (counted["batches_stored"], counted["messages_refused"]) == (1, 2000)
