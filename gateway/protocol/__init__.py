"""Our CAN protocol, both ends. `cloudbms.dbc` describes the same frames for CAN tools."""
