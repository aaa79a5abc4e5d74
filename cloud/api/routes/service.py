"""The service's own state."""

from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel

from cloud.api.access import guarded_router

open_router = APIRouter(tags=["Service"])
router = guarded_router("Service")


class Liveness(BaseModel):
    status: Literal["ok"]


@open_router.get("/healthz")
async def check_liveness() -> Liveness:
    """The process answers. The database is not asked: a restart would not cure its outage."""
    return Liveness(status="ok")


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> PlainTextResponse:
    """Prometheus text, on the packs and the service."""
    text = generate_latest(request.app.state.metrics)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
