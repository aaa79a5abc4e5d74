import socket
from contextlib import closing

import pytest
from starlette.responses import HTMLResponse, RedirectResponse

from bms_core.errors import InputError
from cloud.cli.remote.client import Client
from cloud.service.web import serving
from tests.support.service import TOKEN


def test_a_service_that_is_not_running_gets_one_line_that_says_what_to_do(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        ran = cli("packs", "--url", f"127.0.0.1:{unused.getsockname()[1]}")
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert "bms-cloud serve" in ran.err


def test_a_sign_in_link_serves_as_address_and_token(cli, api, monkeypatch):
    monkeypatch.delenv("BMS_CLOUD_TOKEN")
    assert "no token" in cli("whoami").err
    assert cli("whoami", "--url", f"{api.url}/#token={TOKEN}", "--json").json["name"] == "admin"


def test_a_proxy_in_the_environment_is_not_used_for_loopback(cli, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{unused.getsockname()[1]}")
        assert cli("whoami").status == 0


@pytest.mark.parametrize(
    "url",
    ["ftp://localhost", "http://", "localhost:99999", "http://a:secret@localhost", "http://["],
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="must look like") as refused:
        Client(url, TOKEN)
    assert "secret" not in str(refused.value)


def test_a_token_that_no_header_can_carry_is_refused():
    with pytest.raises(InputError, match="character"):
        Client("localhost", "a\nb")


def test_plain_http_off_this_machine_is_warned_of_before_any_request(capsys):
    Client("https://bms.invalid", TOKEN).close()
    assert capsys.readouterr().err == ""
    Client("http://bms.invalid", TOKEN).close()
    assert "unencrypted" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (HTMLResponse("<h1>Router</h1>"), "not as a cloudbms service"),
        (HTMLResponse("<h1>Bad gateway</h1>", 502), "may be down"),
        (RedirectResponse("/login"), "points to '/login'"),
    ],
)
def test_another_servers_answer_is_named_as_such(response, cause):
    async def server(scope, receive, send):
        if scope["type"] == "http":
            await response(scope, receive, send)

    with (
        serving(server, "127.0.0.1", 0) as port,
        closing(Client(f"127.0.0.1:{port}", TOKEN)) as client,
        pytest.raises(InputError, match=cause),
    ):
        client.get("/me")


@pytest.mark.parametrize("text", ["\udcff", "x" * 70_000], ids=["not UTF-8", "endless"])
def test_an_argument_that_no_url_can_carry_gets_one_line(cli, text):
    assert "not valid text" in cli("packs", "--search", text).err
