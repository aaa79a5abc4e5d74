"""`bms-cloud convert`."""

from pathlib import Path
from typing import Annotated

import typer

from cloud.cli.reading import Read, reads_logs

app = typer.Typer()


@app.command()
@reads_logs
def convert(
    file: Annotated[Path, typer.Argument(help="A tester's export, a table or a log.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The log to write.")],
    *,
    read: Read,
) -> None:
    """Turn a tester's export or any table into a log."""
    from cloud.logs import write_table

    write_table(output, read(file).columns())
