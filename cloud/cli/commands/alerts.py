"""`bms-cloud alerts` and `thresholds`."""

from typing import Annotated

import typer

from cloud.cli.remote.flags import (
    DEFAULT_URL,
    OPERATE,
    AnyPack,
    AsJson,
    Limit,
    Offset,
    Pack,
    Token,
    Url,
    connect,
    parse_assignments,
    show,
)
from cloud.cli.remote.output import Answer, moment, note_faults, print_page, print_table

app = typer.Typer()


@app.command(rich_help_panel=OPERATE)
def alerts(
    pack: AnyPack = None,
    state: Annotated[str, typer.Option(help="active, resolved or all.")] = "active",
    limit: Limit = 100,
    offset: Offset = 0,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List the active alerts, gravest first, or past ones."""
    with connect(url, token) as client:
        page = client.get("/alerts", pack_id=pack, state=state, limit=limit, offset=offset)
        status = client.get("/status")
    show(page, as_json, _print_alerts)
    note_faults(status)


@app.command(rich_help_panel=OPERATE)
def thresholds(
    pack: Pack,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="'none' goes back to the default."),
    ] = None,
    mute: Annotated[
        str | None,
        typer.Option(metavar="KIND,...", help="The kinds never to raise; 'none' as for --set."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show or set the thresholds of a pack's alerts."""
    change = parse_assignments(assignments)
    if mute is not None:
        change["muted"] = None if mute == "none" else mute.replace(",", " ").split()
    path = f"/packs/{pack}/thresholds"
    with connect(url, token) as client:
        answer = client.send("PATCH", path, change) if change else client.get(path)
    show(answer, as_json, _print_thresholds)


def _print_alerts(page: Answer) -> None:
    rows = [
        (
            alert["pack_id"] or "(service)",
            alert["severity"],
            alert["kind"],
            moment(alert["raised_unix_s"]),
            moment(alert["resolved_unix_s"]),
            alert["message"],
        )
        for alert in page["items"]
    ]
    headings = ["Pack", "Severity", "Kind", "Raised", "Resolved", "Message"]
    print_page(page, headings, rows, "No alerts.")


def _print_thresholds(answer: Answer) -> None:
    rows = [
        (name, value, "default" if answer["own"][name] is None else "this pack")
        for name, value in answer["effective"].items()
    ]
    print_table(["Threshold", "Value", "Set by"], rows)
