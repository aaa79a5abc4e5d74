"""Two processes of each role on PostgreSQL and Mosquitto, with one of each killed under load."""

from collections import Counter
from contextlib import ExitStack

import httpx
import numpy as np
from sqlalchemy import func, select

from benchmarks.rig.serve import Serve
from cloud.store import Store, schema
from cloud.store.telemetry import read_reduced, read_telemetry, time_range
from tests.support.mosquitto import plain_broker
from tests.support.processes import wait_for
from tests.support.service import TOKEN, Device
from tests.support.store import make_batches

CURRENT_A = np.random.default_rng(0).normal(0, 5, 4000).round(3)
BATCHES = make_batches(np.arange(4000) / 10, current_a=CURRENT_A, batch_samples=10)
ENVIRONMENT = {
    "BMS_CLOUD_TOKEN": TOKEN,
    "BMS_CLOUD_WORKER__LEASE_S": "2",
    "BMS_CLOUD_WORKER__COMPACT_EVERY_S": "0.1",
    # So long that a second copy of a command can only be a second sender's.
    "BMS_CLOUD_COMMANDS__REPEAT_S": "3600",
    "BMS_CLOUD_COMMANDS__MAX_REPEAT_S": "3600",
}


def lease_holder_pid(store):
    with store.read() as connection:
        query = select(schema.leases.c.holder).where(schema.leases.c.name == "worker duties")
        return int(connection.scalar(query).partition("-")[0])


def push_and_confirm(api, packs, r_k):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    with httpx.Client(base_url=api.url, headers=headers, trust_env=False, timeout=60) as client:
        for pack in packs:
            path = f"/api/v1/packs/{pack.pack_id}/commands"
            url = f"{path}/{client.post(path, json={'r_k': r_k}).json()['id']}"
            wait_for(lambda url=url: client.get(url).json()["status"] == "applied")


def send_until_acknowledged(pack, batches):
    """As a gateway does: what has no acknowledgement goes again."""
    for _ in range(60):
        pack.send(*pack.unacknowledged(batches))
        try:
            return wait_for(lambda: not pack.unacknowledged(batches), timeout_s=2)
        except AssertionError:
            continue
    raise AssertionError("the batches were never acknowledged")


def test_killing_one_of_each_role_loses_no_sample_and_repeats_no_command(tmp_path, postgres):
    url = postgres.create_database()
    with ExitStack() as stack:
        broker = stack.enter_context(plain_broker(tmp_path))
        words = ["--database", url, "--broker", broker.config().address, "--port", 0]
        roles = ["api", "api", "ingest", "ingest", "worker", "worker"]
        started = [Serve(tmp_path, *words, "--role", role, **ENVIRONMENT) for role in roles]
        for process in started:
            stack.callback(process.kill)
        api, other_api, ingest, _, *workers = (process.__enter__() for process in started)
        store = stack.enter_context(Store(url))
        packs = [
            stack.enter_context(Device(broker.config(), f"van-{number}", obedient=True))
            for number in range(3)
        ]
        for pack in packs:
            send_until_acknowledged(pack, BATCHES[:100])
        push_and_confirm(api, packs, 5)

        leader, follower = sorted(workers, key=lambda w: w.process.pid != lease_holder_pid(store))
        for victim, first in ((ingest, 100), (leader, 200), (api, 300)):
            for pack in packs:
                pack.send(*BATCHES[first : first + 100])
            victim.kill()
            for pack in packs:
                send_until_acknowledged(pack, BATCHES[: first + 100])
        push_and_confirm(other_api, packs, 10)
        wait_for(lambda: lease_holder_pid(store) == follower.process.pid)

        with store.read() as connection:
            assert connection.scalar(select(func.count()).select_from(schema.chunks)) >= 3
            for pack in packs:
                assert np.array_equal(read_telemetry(connection, pack.pack_id).current_a, CURRENT_A)
                whole = time_range(connection, pack.pack_id)
                assert read_reduced(connection, pack.pack_id, *whole, 2).samples.sum() == 4000
                assert list(Counter(command.id for command in pack.commands).values()) == [1, 1]
