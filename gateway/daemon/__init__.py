"""The daemon. One thread reads the bus and cuts batches; the main one has disk and cloud."""
