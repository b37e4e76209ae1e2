from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.api.call import AnyCall, PagingQuery
from exchange.api.spreadsheets import CsvResponse, csv_download
from exchange.market.ledger import entries
from exchange.market.ledger.schemas import EntryView, LedgerPage

router = APIRouter(tags=["Money"])

LedgerQuery = Annotated[entries.LedgerFilter, Depends()]


@router.get("/ledger")
def list_entries(call: AnyCall, paging: PagingQuery, which: LedgerQuery) -> LedgerPage:
    with call.read() as db:
        return entries.ledger_page(call.exchange, db, call.caller, paging, which)


@router.get("/ledger.csv", response_class=CsvResponse)
def download_statement(call: AnyCall, which: LedgerQuery) -> CsvResponse:
    with call.read() as db:
        listed = entries.all_entries(db, call.caller, which)
    return csv_download("statement.csv", list(EntryView.model_fields), (list(dict(entry).values()) for entry in listed))
