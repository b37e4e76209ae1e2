from fastapi import APIRouter

from exchange.api.call import AdminCall, AnyCall, PagingQuery
from exchange.market.core.schemas import Id, Page
from exchange.market.housekeeping import deleting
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


@router.delete("/periods/{period_id}", status_code=204)
def delete_period(call: AdminCall, period_id: Id) -> None:
    """Only one with no contract and no open offer. Its demand, declared lots and rate cards go with it."""
    call.exchange.database.write(lambda db: deleting.delete_period(call.exchange, db, call.caller, period_id))
