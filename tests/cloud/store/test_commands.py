from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bms_core.errors import InputError
from bms_core.models import parse_model, starting_model
from bms_core.settings import Settings
from bms_core.wire.messages import CommandResult, CommandStatus, InForce, Restart, Status
from cloud.store import NotFoundError, commands, now_ms, outbox
from cloud.store.events import list_events
from cloud.store.packs import get_pack
from tests.support.processes import wait_for
from tests.support.store import MODEL_HASH, answer, deliver

FIELD = InForce(version=7, settings=Settings(current_offset_a=0.5), model_hash=MODEL_HASH)
DEFAULTS = InForce(version=0, settings=Settings(), model_hash=MODEL_HASH)


@pytest.fixture
def fleet(any_store):
    deliver(any_store, "van", Status(online=True, session=1, in_force=FIELD))
    return any_store


def create(store, change, pack_id="van", **options):
    with store.write() as connection:
        return commands.create_command(connection, pack_id, change, actor="night shift", **options)


def reread(store, command):
    with store.read() as connection:
        return commands.get_command(connection, command.pack_id, command.id)


def claim(store):
    with store.write() as connection:
        claimed = outbox.claim_due(connection, ["van"], outbox.Repeats(3600, 3600))
    return [command for _, command in claimed]


def restore(store):
    with store.write() as connection:
        return outbox.restore_settings(connection, "van")


def test_a_command_holds_whole_settings_and_outranks_the_device(fleet):
    command = create(fleet, {"r_k": 10}, note="noisy")
    assert (command.version, command.status, command.previous) == (8, "pending", FIELD.settings)
    assert command.settings == Settings(r_k=10, current_offset_a=0.5)
    answer(fleet, command, CommandStatus.DELIVERED)
    assert reread(fleet, command).status == "delivered"
    in_force = answer(fleet, command)
    assert (reread(fleet, command).status, reread(fleet, command).in_force) == ("applied", in_force)
    with fleet.read() as connection:
        assert get_pack(connection, "van").r_k == 10
        history = [(event.actor, event.action) for event in list_events(connection, "van", 2)]
    assert history == [("device", "command.applied"), ("night shift", "command.created")]


def test_a_second_command_supersedes_the_first_and_keeps_its_change_and_model(fleet):
    model = starting_model("nmc", 16, 100)
    restart = Restart(soc=0.5, soc_sigma=0.01, boot_id=1, time_ms=0, charge_uc=0)
    first = create(fleet, {"r_k": 10}, model=model)
    create(fleet, {"capacity_ah": 90}, restart=restart)
    assert reread(fleet, first).status == "superseded"
    (sent,) = claim(fleet)
    assert (sent.settings["r_k"], sent.settings["capacity_ah"]) == (10, 90)
    assert (parse_model(sent.model), sent.restart) == (model, restart)


@pytest.mark.parametrize("change", [{"r_k": float("nan")}, {"r_k": 0}, {"r_k": None}, {"rk": 1}])
def test_bad_settings_are_refused_and_leave_the_open_command(store, change):
    deliver(store, "van", Status(online=True))
    command = create(store, {"r_k": 10})
    with pytest.raises(InputError, match=r"r_?k"):
        create(store, change)
    assert reread(store, command).status == "pending"


def test_a_pack_cannot_answer_for_another(fleet):
    command = create(fleet, {"r_k": 10})
    result = CommandResult(id=command.id, version=command.version, status=CommandStatus.APPLIED)
    deliver(fleet, "bus", Status(online=True), result)
    assert reread(fleet, command).status == "pending"
    with fleet.read() as connection, pytest.raises(NotFoundError):
        commands.get_command(connection, "bus", command.id)


def test_settings_in_force_confirm_a_command_whose_result_was_lost(fleet):
    command = create(fleet, {"r_k": 10})
    claim(fleet)
    in_force = FIELD.model_copy(update={"version": 8, "settings": command.settings})
    deliver(fleet, "van", Status(online=True, in_force=in_force))
    assert reread(fleet, command).status == "applied"


def test_a_command_past_its_deadline_is_not_sent(fleet):
    command = create(fleet, {"r_k": 10}, ttl_s=0.001)
    wait_for(lambda: now_ms() > command.deadline_ms)
    assert claim(fleet) == []
    assert reread(fleet, command).status == "expired"


def test_processes_at_once_give_each_command_its_own_version_and_one_send(fleet):
    with ThreadPoolExecutor(4) as pool:
        created = list(pool.map(lambda r_k: create(fleet, {"r_k": r_k}), range(1, 9)))
        sends = [each for claimed in pool.map(claim, [fleet] * 8) for each in claimed]
    assert sorted(command.version for command in created) == list(range(8, 16))
    assert [each.version for each in sends] == [15]


def test_a_restarted_gateway_gets_the_open_command_at_once(fleet):
    create(fleet, {"r_k": 10})
    assert len(claim(fleet)) == 1
    deliver(fleet, "van", Status(online=True, session=1))
    assert claim(fleet) == []
    deliver(fleet, "van", Status(online=True, session=2))
    assert len(claim(fleet)) == 1


def test_forgotten_settings_and_model_are_restored_but_not_forced(fleet):
    model = starting_model("nmc", 16, 100)
    answer(fleet, create(fleet, {"r_k": 5}, model=model))
    tuned = create(fleet, {"r_k": 10})
    answer(fleet, tuned)
    assert restore(fleet) is None
    with fleet.write() as connection:
        connection.exec_driver_sql("UPDATE packs SET in_force_ms = in_force_ms - 60000")
    deliver(fleet, "van", Status(online=True, session=2, in_force=DEFAULTS))
    restoring = restore(fleet)
    assert (restoring.settings, restoring.model_hash) == (tuned.settings, model.hash)
    assert restore(fleet) is None
    answer(fleet, restoring, CommandStatus.REJECTED)
    assert restore(fleet) is None


STEPS = st.lists(st.tuples(st.integers(0, 2), st.sampled_from(CommandStatus)), max_size=12)


@settings(derandomize=True, max_examples=40, suppress_health_check=list(HealthCheck), deadline=None)
@given(steps=STEPS, name=st.uuids())
def test_answers_in_any_order_never_reopen_a_command_or_undo_applied(store, steps, name):
    pack_id = f"{name.hex}-{now_ms()}"
    deliver(store, pack_id, Status(online=True, in_force=DEFAULTS))
    created = [create(store, {"r_k": r_k}, pack_id) for r_k in (1, 2, 3)]
    for index, status in steps:
        before = reread(store, created[index]).status
        answer(store, created[index], status)
        after = reread(store, created[index]).status
        assert (after == "applied") == ("applied" in (before, status))
        assert after in (before, "applied") or not before.final
    applied = [index + 1 for index, status in steps if status == "applied"]
    with store.read() as connection:
        assert get_pack(connection, pack_id).r_k == max(applied, default=0.01)
