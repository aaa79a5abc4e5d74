"""`bms-cloud status`."""

import typer

from cloud.cli.remote.flags import DEFAULT_URL, OPERATE, AsJson, Token, Url, connect, show
from cloud.cli.remote.output import Answer, say

app = typer.Typer()


@app.command(rich_help_panel=OPERATE)
def status(url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False) -> None:
    """Say whether the service has its broker and a worker; exit 1 if not."""
    with connect(url, token) as client:
        answer = client.get("/status")
    show(answer, as_json, _print_status)
    if answer["faults"]:
        raise typer.Exit(1)


def _print_status(answer: Answer) -> None:
    for fault in answer["faults"]:
        say(fault["message"])
    if not answer["faults"]:
        say(f"cloudbms {answer['version']} is connected to its broker, and a worker is running.")
