"""The plain design to compare with: one JSON message and one row for each sample.

It gets the same broker, MQTT client, QoS, database and group commit as the service. It does less:
it neither skips repeats nor acknowledges, and keeps no roll-ups or pack state.
"""

import json
import multiprocessing
import time
from multiprocessing.connection import Connection as Pipe

from sqlalchemy import BigInteger, Column, Double, Index, MetaData, Table, Text

from benchmarks.fleet.clients import Clients
from benchmarks.fleet.traffic import Traffic
from bms_core.io.mqtt import BrokerConfig, Transport
from bms_core.wire.samples import COLUMNS
from bms_core.wire.topics import PREFIX
from cloud.ingest.connections import LINGER_S
from cloud.ingest.inbox import Inbox
from cloud.store import Store
from cloud.store.bulk import insert_rows

_WINDOW = 16_000
_FIELDS = ("sample", *COLUMNS)
_ROWS = Table(
    "plain_samples",
    MetaData(),
    Column("pack_id", Text),
    Column("sample", BigInteger),
    *(Column(name, Double) for name in COLUMNS),
    Index("plain_samples_by_time", "pack_id", "time_s"),
)


def measure_plain(
    broker: BrokerConfig, database: str, clients: Clients, traffic: Traffic, rounds: int
) -> float:
    """Samples stored a second, when each pack sends `rounds` of them as fast as they are taken."""
    rows = [row for batch in traffic.batches[: rounds // 50 + 1] for row in batch.samples.table.T]
    messages = [
        json.dumps(dict(zip(_FIELDS, [sample, *row[:-1].tolist(), None], strict=True))).encode()
        for sample, row in enumerate(rows[:rounds])
    ]
    total = rounds * len(clients.each)
    context = multiprocessing.get_context("spawn")
    progress, child_end = context.Pipe(duplex=False)
    process = context.Process(target=_store, args=(broker, database, total, child_end), daemon=True)
    process.start()
    child_end.close()
    try:
        stored, start_s = progress.recv(), time.monotonic()
        for sent in range(total):
            while sent - stored >= _WINDOW:
                stored = progress.recv()
            client = clients.each[sent % len(clients.each)]
            client.publish(
                f"{PREFIX}/{client.pack_id}/up/sample", messages[sent // len(clients.each)]
            )
        while stored < total:
            stored = progress.recv()
        return total / (time.monotonic() - start_s)
    finally:
        process.join(10)
        process.kill()


def _store(broker: BrokerConfig, database: str, total: int, progress: Pipe) -> None:
    inbox = Inbox()
    transport = Transport(
        broker,
        "plain",
        subscriptions=[f"{PREFIX}/+/up/sample"],
        subscription_qos=0,
        linger_s=LINGER_S,
        on_message=inbox.put,
    )
    with Store(database) as store, transport:
        with store.write() as connection:
            _ROWS.create(connection)
        transport.wait_connected(30)
        stored = 0
        progress.send(stored)
        while stored < total:
            if not (group := inbox.take(60)[0]):
                raise TimeoutError(f"only {stored} of {total} messages came")
            rows = [
                (message.topic.split("/")[2], *json.loads(message.payload).values())
                for message, _ in group
            ]
            with store.write() as connection:
                insert_rows(connection, _ROWS, ("pack_id", *_FIELDS), rows)
            stored += len(rows)
            progress.send(stored)
        with store.write() as connection:
            _ROWS.drop(connection)
