"""The flags that say where the service's configuration and database are."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", envvar="BMS_CLOUD_CONFIG", help="A TOML configuration file."),
]
DataDir = Annotated[
    Path | None,
    typer.Option(help="The folder of the SQLite database.", show_default="cloudbms-data"),
]
Database = Annotated[
    str | None, typer.Option(help="A postgresql:// URL or a SQLite file, in place of that folder.")
]
