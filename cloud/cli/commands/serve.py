"""`bms-cloud serve`."""

import gc
import logging
import os
import signal
import sys
import time
from typing import Annotated
from urllib.parse import urlsplit

import typer

from bms_core.errors import InputError
from bms_core.io.systemd import Notifier
from cloud.cli.configuring import ConfigFile, Database, DataDir

app = typer.Typer()

# Every database and socket call gives up the interpreter. At the default of 5 ms, getting it back
# from a busy thread would take far longer than the call. A worker alone mostly computes, so it
# keeps the default.
_SWITCH_INTERVAL_S = 0.0005
_YOUNG_OBJECTS = 50_000  # more than a group of messages makes
_WATCH_S = 1.0


@app.command()
def serve(
    config_file: ConfigFile = None,
    role: Annotated[
        list[str] | None,
        typer.Option(help="api, ingest or worker; repeat it for several.", show_default="all"),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="The address to serve HTTP on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The HTTP port; 0 takes a free one.", show_default="8000")
    ] = None,
    data_dir: DataDir = None,
    database: Database = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST[:PORT]", help="An MQTT 5 broker in place of the embedded one."),
    ] = None,
    broker_port: Annotated[
        int | None,
        typer.Option(help="The embedded broker's port; 0 takes a free one.", show_default="1883"),
    ] = None,
) -> None:
    """Run the service: ingest, commands, tuning, the API and the dashboard."""
    # Jobs run side by side on small matrices, where a pool of BLAS threads only spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from cloud.service.config import Role, load_config
    from cloud.service.service import Service

    config = load_config(
        config_file,
        roles=",".join(role) if role else None,
        host=host,
        port=port,
        data_dir=data_dir,
        database=database,
        broker=None if broker is None else _broker_table(broker),
        embedded_broker_port=broker_port,
    )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for package in ("cloud", "bms_core"):
        logging.getLogger(package).setLevel(logging.INFO)
    if config.roles != {Role.WORKER}:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Service(config) as service:
            print(f"Database: {service.store.name}")
            if Role.INGEST in config.roles:
                print(f"Broker: {service.broker.address}{'' if config.broker else ' (embedded)'}")
            if Role.API in config.roles:
                print(f"Dashboard: {service.url}")
                if config.token is None:
                    print(f"Sign in: {service.sign_in_link}")
            print(f"Running: {', '.join(sorted(config.roles))}", flush=True)
            # Or each full collection would walk all that was imported, and stall every thread.
            gc.freeze()
            gc.set_threshold(_YOUNG_OBJECTS)
            notifier = Notifier()
            notifier.send("READY=1")
            while not service.has_lost_its_broker:
                notifier.alive(service.working_at_s)
                time.sleep(_WATCH_S)
            sys.exit("bms-cloud: the embedded broker has stopped")
    except KeyboardInterrupt:
        pass


def _broker_table(address: str) -> dict[str, object]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and "@" not in address:
            return {"host": parts.hostname} | ({} if parts.port is None else {"port": parts.port})
    except ValueError:
        pass
    raise InputError("--broker takes HOST or HOST:PORT")
