"""SOC accuracy of every method: on measured drives, on the papers' own tests, and in the loop."""
