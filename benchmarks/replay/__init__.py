"""The replay's speed beside filterpy and JAX, and the time to tune a day of telemetry."""
