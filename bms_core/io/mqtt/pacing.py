"""When to send and when to try again. Times come in as arguments."""

import random

# AWS IoT Core delays what a connection sends beyond 512 KiB in a second. This leaves room for the
# burst and for one message of the largest size.
BYTES_PER_S = 360_000
_BURST_S = 0.1


class Pacer:
    """Spreads messages so that any one second holds at most 1.1 times the rate, and one more."""

    def __init__(self, publishes_per_s: float | None, bytes_per_s: float | None) -> None:
        self._message_s = 1 / publishes_per_s if publishes_per_s else 0.0
        self._byte_s = 1 / bytes_per_s if bytes_per_s else 0.0
        self._free_at_s = float("-inf")

    def wait_s(self, now_s: float) -> float:
        return max(0.0, self._free_at_s - now_s)

    def spend(self, size_bytes: int, now_s: float) -> None:
        cost_s = max(self._message_s, size_bytes * self._byte_s)
        self._free_at_s = max(self._free_at_s, now_s - _BURST_S) + cost_s


class Backoff:
    """Delays that double, and start again only after a connection has lasted.

    Two clients with one id each connect successfully, so success alone must not reset the delay.
    """

    def __init__(self, least_s: float, most_s: float) -> None:
        self._least_s = min(least_s, most_s)
        self._most_s = most_s
        self._next_s = self._least_s
        self.short_connections = 0

    def delay_s(self, connected_for_s: float | None) -> float:
        """The wait after a connection that lasted so long, or (None) was never made."""
        if connected_for_s is None:
            self.short_connections = 0
        elif connected_for_s > 2 * self._most_s:
            self.short_connections = 0
            self._next_s = self._least_s
        else:
            self.short_connections += 1
        delay_s, self._next_s = self._next_s, min(2 * self._next_s, self._most_s)
        # The spread keeps a fleet from returning all at once.
        return delay_s * random.uniform(1, 1.5)
