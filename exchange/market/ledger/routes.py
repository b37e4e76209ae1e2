from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.market.jobs.schemas import JobView
from exchange.market.ledger import delivery, settlement, statements
from exchange.market.ledger.schemas import DeliveryReceipt, DeliveryReport, EntryView, LedgerPage, NewSettlement
from exchange.market.web.call import AdminCall, AnyCall, PublisherCall
from exchange.market.web.paging import PagingQuery
from exchange.market.web.schemas import Id
from exchange.market.web.spreadsheets import CsvResponse, csv_download

router = APIRouter(tags=["Money"])

LedgerQuery = Annotated[statements.LedgerFilter, Depends()]


@router.post("/deliveries")
def report_delivery(call: PublisherCall, report: DeliveryReport) -> DeliveryReceipt:
    """Report what your ad server delivered, by booking and day. All the rows are taken, or none."""
    return call.commit(lambda db: delivery.report_delivery(db, call.caller.id, report))


@router.post("/periods/{period_id}/settlement", status_code=202)
def settle(call: AdminCall, period_id: Id, new: NewSettlement | None = None) -> JobView:
    """Bill what was delivered up to each goal, pay publishers less the fee, and release the rest."""
    return call.commit(
        lambda db: settlement.start_settlement(call.exchange, db, call.caller, period_id, new or NewSettlement())
    )


@router.get("/ledger")
def list_entries(call: AnyCall, paging: PagingQuery, which: LedgerQuery) -> LedgerPage:
    with call.read() as db:
        return statements.ledger_page(call.exchange, db, call.caller, paging, which)


@router.get("/ledger.csv", response_class=CsvResponse)
def download_statement(call: AnyCall, which: LedgerQuery) -> CsvResponse:
    with call.read() as db:
        entries = statements.all_entries(db, call.caller, which)
    return csv_download(
        "statement.csv", list(EntryView.model_fields), (list(dict(entry).values()) for entry in entries)
    )
