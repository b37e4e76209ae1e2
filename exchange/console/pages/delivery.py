"""Bookings and their pace, and what a publisher reports and decides about each."""

from contextlib import suppress

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.api.routes import contracts as contracts_api
from exchange.api.routes import plans as plans_api
from exchange.api.routes import reports as reports_api
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ALL_NEWEST_FIRST, Visit
from exchange.errors import NotFound
from exchange.infra.clock import today
from exchange.market.contingent.contracts import list_contracts
from exchange.market.contingent.schemas import ContingentContractView
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.creatives import service as creatives
from exchange.market.guaranteed.bookings import BookingFilter, booking_views, find_booking, list_bookings
from exchange.market.guaranteed.delivery import report_delivery
from exchange.market.guaranteed.schemas import BookingView, DeliveryReport
from exchange.market.plans import settings
from exchange.market.plans.schemas import BookingServing
from exchange.market.plans.views import get_plan
from exchange.market.reports.names import names_in
from exchange.market.reports.pacing import get_report, list_reports
from exchange.market.reports.schemas import PacingReport

pages = Pages()


def paced_bookings(
    db: Session, visit: Visit, paging: Paging, which: BookingFilter
) -> Page[tuple[BookingView, PacingReport]]:
    bookings = list_bookings(db, visit.caller, paging, which)
    paces = list_reports(db, visit.caller, paging, which).data
    return Page(data=list(zip(bookings.data, paces, strict=True)), next_cursor=bookings.next_cursor)


def contingent_contracts(db: Session, visit: Visit, state: str | None = None) -> list[ContingentContractView]:
    """Those to list under the first page of guaranteed ones."""
    if visit.query("cursor") or visit.query("contract") or visit.query("at_risk"):
        return []
    listed = list_contracts(db, visit.caller, ALL_NEWEST_FIRST, visit.query("period")).data
    return [contract for contract in listed if state in (None, contract.state)]


def _filter(visit: Visit) -> BookingFilter:
    return BookingFilter(visit.query("period"), visit.query("contract"), bool(visit.query("at_risk")))


@pages.get("/delivery", *ANYONE)
def delivery_page(visit: Visit) -> Response:
    with visit.read() as db:
        bookings = paced_bookings(db, visit, visit.paging(), _filter(visit))
        contingent, plan = contingent_contracts(db, visit), None
        names = names_in(db, contingent)
        with suppress(NotFound):
            plan = get_plan(db, visit.caller.id)
    return visit.page(
        "delivery/list.html", bookings=bookings, contingent=contingent, names=names, plan=plan, periods=visit.periods()
    )


@pages.get("/delivery-plan.json", "publisher")
def download_plan(visit: Visit) -> Response:
    return plans_api.download_delivery_plan(visit.call)


@pages.get("/bookings.csv", *ANYONE)
def download_bookings(visit: Visit) -> Response:
    return contracts_api.download_bookings(visit.call, _filter(visit))


@pages.get("/pacing.csv", *ANYONE)
def download_pacing(visit: Visit) -> Response:
    return reports_api.download_pacing(visit.call, _filter(visit))


@pages.get("/delivery/{booking_id}", *ANYONE)
def booking_page(visit: Visit, booking_id: str) -> Response:
    with visit.read() as db:
        booking = booking_views(db, [find_booking(db, visit.caller, booking_id)])[0]
        is_seller = visit.caller.role == "publisher"
        context = {
            "report": get_report(db, visit.caller, booking_id),
            "creatives": creatives.list_booking_creatives(db, visit.caller, booking_id, ALL_NEWEST_FIRST).data,
            "serving": settings.get_booking_serving(db, visit.caller, booking_id) if is_seller else None,
        }
    last_day = min(booking.ends_on, today(booking.time_zone))
    return visit.page("delivery/booking.html", booking=booking, last_day=last_day, **context)


@pages.post("/delivery/{booking_id}/report", "publisher", page=booking_page)
def report_days(visit: Visit, booking_id: str) -> Response:
    rows = [day | {"booking_id": booking_id} for day in visit.posted.rows("rows")]
    report = visit.posted.read(DeliveryReport, rows=rows)
    return visit.act(
        lambda db: report_delivery(db, visit.caller.id, report), f"/delivery/{booking_id}", "Your report is recorded."
    )


@pages.post("/delivery/{booking_id}/serving", "publisher", page=booking_page)
def set_booking_serving(visit: Visit, booking_id: str) -> Response:
    serving = visit.posted.read(BookingServing)
    return visit.act(
        lambda db: settings.set_booking_serving(visit.exchange, db, visit.caller, booking_id, serving),
        f"/delivery/{booking_id}",
        "Saved. The next delivery plan follows it.",
    )
