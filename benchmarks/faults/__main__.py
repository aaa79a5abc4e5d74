"""`python -m benchmarks.faults [--faults N] [--seed N] [--json]`"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.faults.run import run


def main(
    faults: Annotated[int, typer.Option(help="At least so many; every kind comes once.")] = 120,
    seed: int = 0,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    """Count what is lost, duplicated or misapplied. The exit status is 1 if anything is."""
    with tempfile.TemporaryDirectory(prefix="cloudbms-faults-") as folder:
        figures = run(Path(folder), faults, seed, lambda line: print(line, file=sys.stderr))
    print(json.dumps(figures, indent=None if as_json else 2))
    raise typer.Exit(any(figures[name] for name in ("lost", "duplicated", "commands_misapplied")))


if __name__ == "__main__":
    typer.run(main)
