"""What the gateway costs: processor time, memory, bytes on the wire and writes to the SD card."""
