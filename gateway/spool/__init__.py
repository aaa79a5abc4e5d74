"""What the gateway keeps on disk: batches that the cloud has yet to acknowledge, and its state."""

from gateway.spool.queue import Key, Spool
from gateway.spool.state import StateFile

__all__ = ["Key", "Spool", "StateFile"]
