"""The `bms-cloud` command."""

from bms_core.io import program
from cloud.cli import commands


def main() -> None:
    summary = "Fit, tune and watch battery state-of-charge filters."
    program.run(program.build(summary, commands), "bms-cloud")
