"""Measurements of speed, accuracy and endurance. Run one with `python -m benchmarks.NAME`."""
