"""`bms-cloud telemetry`."""

import gzip
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cloud.cli.remote.flags import (
    DEFAULT_URL,
    OPERATE,
    AsJson,
    Pack,
    Token,
    Url,
    connect,
    parse_span_s,
    parse_unix_s,
    show,
)
from cloud.cli.remote.output import Answer, moment, number, percent, print_table, say

if TYPE_CHECKING:
    from cloud.cli.remote.client import Client

app = typer.Typer()


@app.command(rich_help_panel=OPERATE)
def telemetry(
    pack: Pack,
    start: Annotated[str | None, typer.Option(help="Such as 2026-03-01T14:30.")] = None,
    end: Annotated[str | None, typer.Option(help="By default, the newest sample.")] = None,
    last: Annotated[str | None, typer.Option(help="Such as 30m, 6h or 7d.")] = None,
    points: Annotated[int, typer.Option(help="Rows to reduce the range to.")] = 20,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save every sample as a log file.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show a pack's last hour, or download all its telemetry; or do either for a range."""
    path = f"/packs/{pack}/telemetry"
    query = {
        "start_unix_s": parse_unix_s("--start", start),
        "end_unix_s": parse_unix_s("--end", end),
        "last_s": parse_span_s("--last", last),
    }
    with connect(url, token) as client:
        if output is None:
            show(client.get(path, points=points, **query), as_json, _print_plot)
        else:
            saved = {"file": str(output), "rows": _download(client, path, query, output)}
            show(saved, as_json, lambda _: say(f"Wrote {saved['rows']} rows to {output}."))


def _download(client: "Client", path: str, query: dict[str, Any], output: Path) -> int:
    from bms_core.errors import InputError
    from bms_core.io.files import replacing

    rows = -1  # the first line is the heading
    packed = output.suffix.lower() == ".gz"
    with (
        replacing(output) as scratch,
        gzip.open(scratch, "wb", compresslevel=3) if packed else scratch.open("wb") as file,
        client.stream("GET", path, format="csv", **query) as response,
    ):
        for piece in response.iter_bytes():
            file.write(piece)
            rows += piece.count(b"\n")
        if rows < 1:
            raise InputError(f"there is no telemetry in that range; {output} was not written")
    return rows


def _print_plot(plot: Answer) -> None:
    if not plot["unix_s"]:
        say("There is no telemetry in that range.")
        return
    rows = [
        (
            moment(unix_s),
            plot["samples"][point] or "gap",
            percent(plot["soc"]["mean"][point]),
            percent(plot["soc_sigma"]["mean"][point]),
            number(plot["voltage_v"]["min"][point], 2),
            number(plot["voltage_v"]["max"][point], 2),
            number(plot["current_a"]["mean"][point], 2),
            number(plot["temperature_c"]["max"][point], 1),
        )
        for point, unix_s in enumerate(plot["unix_s"])
    ]
    print_table(["Time", "Samples", "SOC %", "±", "Min V", "Max V", "Mean A", "Max °C"], rows)
