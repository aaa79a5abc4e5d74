"""A simulated master BMS that plays a log onto a CAN bus."""
