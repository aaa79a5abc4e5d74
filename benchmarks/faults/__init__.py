"""Seeded faults against a real gateway, Mosquitto and cloud service, each a process of its own."""
