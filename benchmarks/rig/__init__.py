"""Real parts that benchmarks and tests start on loopback."""
