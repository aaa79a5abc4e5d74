"""CAN buses, through python-can."""

from gateway.bus.port import BusError, CanPort, open_bus

__all__ = ["BusError", "CanPort", "open_bus"]
