"""`bms-gateway decode`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def decode(
    capture_file: Annotated[
        Path, typer.Argument(metavar="CANLOG", help="candump, SavvyCAN CSV, ASC, BLF or TRC.")
    ],
    profile: Annotated[
        str,
        typer.Option(help="cloudbms, pylontech, orion, nissan-leaf, foxbms, or a .toml file."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The log to write.")],
    step_s: Annotated[
        float | None,
        typer.Option(help="Average over this step, as the gateway does. Else a row a frame."),
    ] = None,
    channel: Annotated[
        str | None, typer.Option(help="The bus, if the capture has several.")
    ] = None,
) -> None:
    """Turn recorded CAN traffic into a log."""
    from bms_core.errors import InputError
    from gateway.captures import rows
    from gateway.captures.reader import Capture
    from gateway.config import OWN_PROFILE
    from gateway.stock import load_profile

    stock = None if profile == OWN_PROFILE else load_profile(profile)
    if step_s is not None and not (stock and 0.001 <= step_s <= 3600):
        raise InputError("--step-s is for a stock BMS, and from 0.001 to 3600")
    if output.resolve() == capture_file.resolve():
        raise InputError(f"{output}: the log would overwrite the capture")
    capture = Capture(capture_file)
    count = rows.write_log(output, rows.decode(capture, stock, channel, step_s))
    for note in capture.notes:
        print(f"{capture_file}: {note}", file=sys.stderr)
    print(f"Wrote {output}: {count} row{'s' * (count != 1)}", file=sys.stderr)
