from fastapi import APIRouter

from exchange.api.call import AnyCall, PagingQuery
from exchange.api.routes.contracts import BookingQuery
from exchange.api.spreadsheets import CsvResponse, csv_download
from exchange.market.core.schemas import Id, Page
from exchange.market.reports import pacing
from exchange.market.reports.schemas import PacingReport

router = APIRouter(tags=["Serving"])


@router.get("/bookings/{booking_id}/pacing")
def get_pacing(call: AnyCall, booking_id: Id) -> PacingReport:
    with call.read() as db:
        return pacing.get_report(db, call.caller, booking_id)


@router.get("/pacing")
def list_pacing(call: AnyCall, paging: PagingQuery, which: BookingQuery) -> Page[PacingReport]:
    """Each booking's delivery by day, beside an even pace."""
    with call.read() as db:
        return pacing.list_reports(db, call.caller, paging, which)


@router.get("/pacing.csv", response_class=CsvResponse)
def download_pacing(call: AnyCall, which: BookingQuery) -> CsvResponse:
    with call.read() as db:
        return csv_download("pacing.csv", pacing.CSV_COLUMNS, pacing.report_rows(db, call.caller, which))
