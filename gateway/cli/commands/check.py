"""`bms-gateway check`."""

import json
import logging
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@app.command()
def check(
    config: Annotated[Path, typer.Option(help="The gateway's configuration.")] = Path(
        "/etc/bms-gateway/gateway.toml"
    ),
    seconds: Annotated[
        float, typer.Option(min=0.1, max=3600, help="How long to listen to the bus.")
    ] = 10.0,
    capture: Annotated[
        Path | None, typer.Option(help="Judge this recorded CAN traffic in place of the bus.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Say what is wrong with an installation. Exits with 1 if there is a problem."""
    from gateway.check.installation import check_installation

    # What the libraries would log is in the findings already.
    logging.getLogger().addHandler(logging.NullHandler())
    findings = []
    for finding in check_installation(config, seconds, capture):
        findings.append(finding)
        if not as_json:
            level = typer.style(f"{finding.level:8}", fg=_COLOURS[finding.level])
            text = "".join(letter if letter.isprintable() else "?" for letter in finding.text)
            typer.echo(f"{level} {finding.area:14} {text}")
    passed = all(finding.level != "problem" for finding in findings)
    if as_json:
        print(json.dumps({"ok": passed, "findings": [found._asdict() for found in findings]}))
    raise typer.Exit(0 if passed else 1)
