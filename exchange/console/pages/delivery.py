"""Bookings and their pace, and what a publisher reports and decides about each."""

from contextlib import suppress

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ALL_NEWEST_FIRST, Visit
from exchange.errors import NotFound
from exchange.infra.clock import today
from exchange.market.contracts import routes as contracts_api
from exchange.market.contracts import views
from exchange.market.contracts.schemas import BookingView
from exchange.market.ledger.delivery import report_delivery
from exchange.market.ledger.schemas import DeliveryReport
from exchange.market.serving import creatives, plans, reports, terms
from exchange.market.serving import routes as serving_api
from exchange.market.serving.schemas import BookingServing, PacingReport
from exchange.market.web.paging import Paging
from exchange.market.web.schemas import Page

pages = Pages()


def paced_bookings(
    db: Session, visit: Visit, paging: Paging, which: views.BookingFilter
) -> Page[tuple[BookingView, PacingReport]]:
    bookings = views.list_bookings(db, visit.caller, paging, which)
    paces = reports.list_reports(db, visit.caller, paging, which).data
    return Page(data=list(zip(bookings.data, paces, strict=True)), next_cursor=bookings.next_cursor)


def _filter(visit: Visit) -> views.BookingFilter:
    return views.BookingFilter(visit.query("period"), visit.query("contract"), bool(visit.query("at_risk")))


@pages.get("/delivery", *ANYONE)
def delivery_page(visit: Visit) -> Response:
    with visit.read() as db:
        bookings = paced_bookings(db, visit, visit.paging(), _filter(visit))
        plan = None
        with suppress(NotFound):
            plan = plans.get_plan(db, visit.caller.id)
    return visit.page("delivery/list.html", bookings=bookings, plan=plan, periods=visit.periods())


@pages.get("/delivery-plan.json", "publisher")
def download_plan(visit: Visit) -> Response:
    return serving_api.download_delivery_plan(visit.call)


@pages.get("/bookings.csv", *ANYONE)
def download_bookings(visit: Visit) -> Response:
    return contracts_api.download_bookings(visit.call, _filter(visit))


@pages.get("/pacing.csv", *ANYONE)
def download_pacing(visit: Visit) -> Response:
    return serving_api.download_pacing(visit.call, _filter(visit))


@pages.get("/delivery/{booking_id}", *ANYONE)
def booking_page(visit: Visit, booking_id: str) -> Response:
    with visit.read() as db:
        booking = views.booking_views(db, [views.find_booking(db, visit.caller, booking_id)])[0]
        is_seller = visit.caller.role == "publisher"
        context = {
            "report": reports.get_report(db, visit.caller, booking_id),
            "creatives": creatives.list_booking_creatives(db, visit.caller, booking_id, ALL_NEWEST_FIRST).data,
            "serving": terms.get_booking_serving(db, visit.caller, booking_id) if is_seller else None,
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
        lambda db: terms.set_booking_serving(visit.exchange, db, visit.caller, booking_id, serving),
        f"/delivery/{booking_id}",
        "Saved. The next delivery plan follows it.",
    )
