"""The C module: how far it is from the Python filter, and its size on a Cortex-M4F."""
