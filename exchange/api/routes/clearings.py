import gzip

from fastapi import APIRouter, Response

from exchange.api.call import AdminCall, PagingQuery
from exchange.market.clearings import service
from exchange.market.clearings.schemas import ClearingView, GoodView, NewClearing
from exchange.market.core.schemas import Id, JobView, Page

router = APIRouter(tags=["Clearings"])


@router.post("/periods/{period_id}/clearings", status_code=202)
def start_clearing(call: AdminCall, period_id: Id, new: NewClearing | None = None) -> JobView:
    """Find equilibrium prices, publish them, and make offers. The job's result has `clearing_id`."""
    return call.commit(
        lambda db: service.start_clearing(call.exchange, db, call.caller, period_id, new or NewClearing())
    )


@router.get("/periods/{period_id}/clearings")
def list_clearings(call: AdminCall, period_id: Id, paging: PagingQuery) -> Page[ClearingView]:
    with call.read() as db:
        return service.list_clearings(db, paging, period_id)


@router.get("/clearings/{clearing_id}")
def get_clearing(call: AdminCall, clearing_id: Id) -> ClearingView:
    with call.read() as db:
        return service.clearing_view(service.find_clearing(db, clearing_id))


@router.get("/clearings/{clearing_id}/goods")
def list_goods(call: AdminCall, clearing_id: Id) -> Page[GoodView]:
    """Each good's price, demand and supply, and what set the price."""
    with call.read() as db:
        return service.list_goods(db, clearing_id)


@router.get("/clearings/{clearing_id}/market")
def get_market(call: AdminCall, clearing_id: Id) -> Response:
    """The file that `exchange solve market` takes, to replay the clearing."""
    with call.read() as db:
        return _json_file(service.find_clearing(db, clearing_id).market_gzip)


@router.get("/clearings/{clearing_id}/result")
def get_result(call: AdminCall, clearing_id: Id) -> Response:
    """The equilibrium before rounding, as `exchange solve market --json` prints it."""
    with call.read() as db:
        return _json_file(service.find_clearing(db, clearing_id).result_gzip)


def _json_file(compressed: bytes) -> Response:
    return Response(gzip.decompress(compressed), media_type="application/json")
