"""Values for tests of the device's side, and a gateway daemon that runs in a thread."""

import threading
import time
from contextlib import contextmanager

from benchmarks.rig.gateway import write_config
from bms_core.wire.batch import Batch
from bms_core.wire.messages import Command
from bms_core.wire.samples import Samples
from gateway.config import load_config
from gateway.daemon.main import Daemon


def batch_of(index, samples=50):
    """The index-th batch of one boot. It takes about 200 bytes."""
    first = index * samples
    rows = [
        (n / 10, n**3 % 100_003 / 1000, 60 + n**3 % 97 / 1000, 25, 0.5, 0.01, float("nan"))
        for n in range(first, first + samples)
    ]
    return Batch(0, 0, 1, first, 0, False, 0, "0123abcd", Samples.from_rows(rows))


def command(version, ttl_s=600.0, *, restart=None, model=None, **settings):
    return Command(
        id=f"c{version}",
        version=version,
        deadline_unix_s=time.time() + ttl_s,
        ttl_s=ttl_s,
        settings=settings or {"r_k": float(version)},
        restart=restart,
        model=model,
    )


@contextmanager
def running_daemon(folder, port, **sections):
    daemon = Daemon(load_config(write_config(folder, port, sections)))
    thread = threading.Thread(target=daemon.run)
    thread.start()
    try:
        yield daemon
    finally:
        daemon.stop()
        thread.join()
