from fastapi import APIRouter

from exchange.api.call import AdminCall, AnyCall, PagingQuery
from exchange.market.core.schemas import Id, Page
from exchange.market.periods import service
from exchange.market.periods.schemas import NewPeriod, PeriodChange, PeriodView

router = APIRouter(tags=["Periods"])


@router.post("/periods", status_code=201)
def open_period(call: AdminCall, new: NewPeriod) -> PeriodView:
    return call.commit(lambda db: service.open_period(call.exchange, db, call.caller, new))


@router.get("/periods")
def list_periods(call: AnyCall, paging: PagingQuery) -> Page[PeriodView]:
    with call.read() as db:
        return service.list_periods(call.exchange, db, paging)


@router.get("/periods/{period_id}")
def get_period(call: AnyCall, period_id: Id) -> PeriodView:
    with call.read() as db:
        return service.get_period(call.exchange, db, period_id)


@router.patch("/periods/{period_id}")
def change_period(call: AdminCall, period_id: Id, change: PeriodChange) -> PeriodView:
    return call.commit(lambda db: service.change_period(call.exchange, db, call.caller, period_id, change))
