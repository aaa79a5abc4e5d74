"""The daemon that carries a BMS's CAN telemetry to the cloud and commands back."""
