"""The `bms-gateway` command."""

from bms_core.io import program
from gateway.cli import commands


def main() -> None:
    summary = "Carry a BMS's CAN telemetry to the cloud, and commands back."
    program.run(program.build(summary, commands), "bms-gateway")
