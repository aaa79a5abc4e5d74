"""Counting and timing requests."""

import time

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_BUCKETS_S = (0.01, 0.05, 0.2, 1.0, 5.0)


class MeasureRequests:
    """Requests are labelled by operation, never by path, so a caller cannot add a series."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self.app = app
        self._requests = Counter(
            "cloudbms_http_requests", "Answers given", ["operation", "status"], registry=registry
        )
        self._seconds = Histogram(
            "cloudbms_http_request_seconds",
            "Time until an answer began",
            ["operation"],
            buckets=_BUCKETS_S,
            registry=registry,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_and_count(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._count(scope, message["status"], started)
            await send(message)

        try:
            await self.app(scope, receive, send_and_count)
        except Exception:
            # The answer to a fault is sent from further out, where it would not be counted.
            self._count(scope, 500, started)
            raise

    def _count(self, scope: Scope, status: int, started: float) -> None:
        operation = getattr(scope.get("endpoint"), "__name__", "other")
        self._requests.labels(operation, status).inc()
        self._seconds.labels(operation).observe(time.perf_counter() - started)
