"""`bms-cloud history`."""

import typer

from cloud.cli.remote.flags import (
    DEFAULT_URL,
    OPERATE,
    AnyPack,
    AsJson,
    Limit,
    Offset,
    Token,
    Url,
    connect,
    show,
)
from cloud.cli.remote.output import Answer, moment, print_page, printable, settings_change

app = typer.Typer()


@app.command(rich_help_panel=OPERATE)
def history(
    pack: AnyPack = None,
    limit: Limit = 50,
    offset: Offset = 0,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List who changed what, newest first."""
    with connect(url, token) as client:
        page = client.get("/history", pack_id=pack, limit=limit, offset=offset)
    show(page, as_json, _print_history)


def _print_history(page: Answer) -> None:
    rows = [
        (
            moment(event["unix_s"]),
            event["pack_id"],
            event["author"],
            event["action"],
            _describe(event["detail"]),
        )
        for event in page["items"]
    ]
    print_page(page, ["Time", "Pack", "By", "What", "Detail"], rows, "Nothing has changed yet.")


def _describe(detail: Answer) -> list[str]:
    parts = [settings_change(detail["before"], detail["after"])] if "after" in detail else []
    return parts + [
        f"{name} {printable(value)}"
        for name, value in detail.items()
        if name not in ("before", "after") and value not in (None, "")
    ]
