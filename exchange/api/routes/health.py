"""What a supervisor, a load balancer or Prometheus asks."""

from typing import Literal

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse

from exchange.api.call import exchange_of
from exchange.api.metrics import Metrics, live_workers
from exchange.api.observing import skip_log_line
from exchange.market.core.schemas import View


async def _routine(request: Request) -> None:
    skip_log_line(request.scope)


router = APIRouter(tags=["Operations"], dependencies=[Depends(_routine)])


class Readiness(View):
    status: Literal["ok"] = "ok"
    workers: int
    """Live processes that run jobs. With none, uploads, clearings and settlements wait."""


@router.get("/healthz")
async def health() -> dict[str, str]:
    """200 once the process can serve."""
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"description": "The database is unavailable."}})
def readiness(request: Request) -> Readiness:
    """200 while the process can reach its database."""
    with exchange_of(request).database.read() as db:
        return Readiness(workers=live_workers(db))


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> PlainTextResponse:
    """Metrics in Prometheus's text format."""
    return PlainTextResponse(exchange_of(request).shared(Metrics).text(), media_type="text/plain; version=0.0.4")
