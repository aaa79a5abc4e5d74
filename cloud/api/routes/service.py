"""The service's own state."""

from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import Response
from prometheus_client import generate_latest
from pydantic import BaseModel

from cloud.api.access import guarded_router
from cloud.api.metrics.stored import StoreCollector
from cloud.api.parameters import Database

open_router = APIRouter(tags=["Service"])
router = guarded_router("Service")

_TEXT = {"content": {"text/plain": {"schema": {"type": "string"}}}}


class Liveness(BaseModel):
    status: Literal["ok"]


@open_router.get("/healthz")
async def check_liveness() -> Liveness:
    """The process answers. The database is not asked: a restart would not cure its outage."""
    return Liveness(status="ok")


@router.get("/metrics", response_class=Response, responses={200: _TEXT})
def get_metrics(request: Request, store: Database) -> Response:
    """Prometheus text, on the packs and the service."""
    text = generate_latest(StoreCollector(store)) + generate_latest(request.app.state.metrics)
    return Response(text, media_type="text/plain; version=0.0.4")
