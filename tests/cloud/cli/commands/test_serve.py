import re
import socket

import httpx
import psutil
import pytest
from typer.testing import CliRunner

from benchmarks.rig.serve import Serve
from bms_core.errors import InputError
from cloud.cli.commands import serve
from tests.support.service import service_in


def test_serve_prints_a_link_that_signs_in_and_stops_cleanly(tmp_path):
    with Serve(tmp_path, "--data-dir", tmp_path / "d", "--port", 0, "--broker-port", 0) as service:
        token = re.search(r"Sign in: \S+#token=(\S+)", service.output)[1]
        with httpx.Client(base_url=service.url, trust_env=False) as client:
            assert client.get("/api/v1/packs").status_code == 401
            signed_in = client.get("/api/v1/packs", headers={"Authorization": f"Bearer {token}"})
            assert signed_in.json()["items"] == []
    assert service.process.returncode == 0
    assert service.output.count(token) == 1
    assert "Traceback" not in service.output


def test_serve_tells_systemd_that_it_is_ready_and_ends_if_its_broker_dies(tmp_path):
    words = ["--data-dir", tmp_path, "--role", "ingest", "--broker-port", 0]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "n"))
        systemd.settimeout(60)
        with Serve(tmp_path, *words, NOTIFY_SOCKET=address, WATCHDOG_USEC="1000000") as service:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            (broker,) = psutil.Process(service.process.pid).children()
            broker.kill()
            assert service.process.wait(60) == 1
    assert "the embedded broker has stopped" in service.output


@pytest.mark.parametrize(("role", "flag"), [("api", "port"), ("ingest", "embedded_broker_port")])
def test_a_port_in_use_is_named(tmp_path, role, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        complaint = rf"127\.0\.0\.1:{port}: Address already in use"
        with pytest.raises(InputError, match=complaint):
            service_in(tmp_path, roles=role, **{flag: port}).__enter__()


@pytest.mark.parametrize("address", ["mqtt://127.0.0.1", "127.0.0.1:port", "user@127.0.0.1", ""])
def test_a_broker_address_that_is_not_one_is_refused(address):
    assert isinstance(CliRunner().invoke(serve.app, ["--broker", address]).exception, InputError)
