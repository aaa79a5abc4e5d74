"""What `bms-cloud` and `bms-gateway` share: finding their commands and reporting bad input."""

import pkgutil
import sys
from importlib import import_module
from types import ModuleType
from typing import Annotated

import typer

from bms_core.errors import InputError
from bms_core.version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cloudbms {__version__}")
        raise typer.Exit


def build(summary: str, commands: ModuleType) -> typer.Typer:
    """Gather the `app` of every module in the package `commands` into one program."""
    program = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @program.callback()
    def _options(
        version: Annotated[
            bool,
            typer.Option("--version", callback=_print_version, help="Print the version and exit."),
        ] = False,
    ) -> None:
        pass

    for module in pkgutil.iter_modules(commands.__path__):
        program.add_typer(import_module(f"{commands.__name__}.{module.name}").app)
    return program


def run(program: typer.Typer, name: str) -> None:
    """Run a program, giving bad input one line on standard error and exit status 2."""
    try:
        program(prog_name=name)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        sys.exit(2)
