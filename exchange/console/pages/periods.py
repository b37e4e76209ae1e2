"""Periods as the admin runs them: their terms and schedule, clearings, and settlement."""

from datetime import timedelta
from functools import cache
from zoneinfo import available_timezones

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.routing import Pages
from exchange.console.visit import Done, Visit
from exchange.infra.clock import today
from exchange.market.clearings.schemas import NewClearing
from exchange.market.clearings.service import list_clearings, start_clearing
from exchange.market.core.paging import Paging
from exchange.market.housekeeping import deleting
from exchange.market.ledger.entries import LedgerFilter, ledger_page
from exchange.market.periods import service
from exchange.market.periods.schemas import NewPeriod, PeriodChange, PeriodTerms
from exchange.market.periods.service import get_period
from exchange.market.reports.totals import totals_by_period
from exchange.market.settlement.dry_run import settlement_preview
from exchange.market.settlement.schemas import NewSettlement
from exchange.market.settlement.settling import start_settlement

pages = Pages()

_LIFETIMES = {
    900: "15 minutes",
    3_600: "1 hour",
    14_400: "4 hours",
    86_400: "1 day",
    259_200: "3 days",
    604_800: "7 days",
}
_PENALTIES = {0: "None"} | {percent / 100: f"{percent}%" for percent in (5, 10, 15, 20, 25, 50, 100)}
_LATE_SHARES = {"": "Not allowed", 0: "Free"} | {p / 100: f"{p}% of what is undelivered" for p in (10, 25, 50, 75, 100)}
_USUAL_CANCELLATION = {"cancellation_days": 14, "cancellation_share": 0.5}


@cache
def _time_zones() -> list[str]:
    return ["UTC", *sorted(zone for zone in available_timezones() if "/" in zone)]


@pages.get("/periods", "admin")
def periods_page(visit: Visit) -> Response:
    with visit.read() as db:
        totals = totals_by_period(db, visit.caller)
    return visit.page("periods/list.html", shown=visit.slice(visit.periods()), totals=totals)


@pages.get("/periods/new", "admin")
def new_period_page(visit: Visit) -> Response:
    """Suggests the rest of the month that follows the latest period."""
    latest = max(visit.periods(), key=lambda period: period.ends_on, default=None)
    first = max(latest.ends_on if latest else today("UTC"), today("UTC")) + timedelta(1)
    last = (first.replace(day=28) + timedelta(4)).replace(day=1) - timedelta(1)
    saved = {"starts_on": first, "ends_on": last, "time_zone": latest.time_zone if latest else "UTC"}
    choices = {"time_zones": _time_zones(), "lifetimes": _LIFETIMES, "penalties": _PENALTIES, "shares": _LATE_SHARES}
    return visit.page("periods/new.html", saved=dict(PeriodTerms()) | _USUAL_CANCELLATION | saved, **choices)


@pages.post("/periods/new", "admin", page=new_period_page)
def open_period(visit: Visit) -> Response:
    new = visit.posted.read(NewPeriod, {"cancellation_days": None})

    def open_it(db: Session) -> Done:
        period = service.open_period(visit.exchange, db, visit.caller, new)
        return Done(location=f"/periods/{period.id}", message="The period is open.")

    return visit.commit(open_it)


@pages.get("/periods/{period_id}", "admin")
def period_page(visit: Visit, period_id: str) -> Response:
    with visit.read() as db:
        period = service.get_period(visit.exchange, db, period_id)
        ledger = ledger_page(visit.exchange, db, visit.caller, Paging(limit=1), LedgerFilter(period_id))
        clearings = list_clearings(db, visit.paging(), period_id)
        totals = totals_by_period(db, visit.caller)[period_id]
    return visit.page("periods/period.html", period=period, clearings=clearings, totals=totals, books=ledger.balances)


@pages.post("/periods/{period_id}/delete", "admin", page=period_page)
def delete_period(visit: Visit, period_id: str) -> Response:
    return visit.act(
        lambda db: deleting.delete_period(visit.exchange, db, visit.caller, period_id),
        "/periods",
        "The period is deleted.",
    )


@pages.get("/periods/{period_id}/terms", "admin")
def terms_page(visit: Visit, period_id: str) -> Response:
    with visit.read() as db:
        period = service.get_period(visit.exchange, db, period_id)
    lifetimes = {period.offer_lifetime_seconds: f"{period.offer_lifetime_seconds:,} seconds"} | _LIFETIMES
    return visit.page("periods/terms.html", period=period, lifetimes=dict(sorted(lifetimes.items())))


@pages.post("/periods/{period_id}/terms", "admin", page=terms_page)
def change_period(visit: Visit, period_id: str) -> Response:
    change = visit.posted.read(PeriodChange, {"schedule": None, "pinned_goods": []})
    return visit.act(
        lambda db: service.change_period(visit.exchange, db, visit.caller, period_id, change),
        f"/periods/{period_id}",
        "The period's terms are saved.",
    )


@pages.post("/periods/{period_id}/clear", "admin", page=period_page)
def clear(visit: Visit, period_id: str) -> Response:
    new = visit.posted.read(NewClearing)
    return visit.commit(
        lambda db: Done(location=f"/jobs/{start_clearing(visit.exchange, db, visit.caller, period_id, new).id}")
    )


@pages.get("/periods/{period_id}/settle", "admin")
def settlement_page(visit: Visit, period_id: str) -> Response:
    with visit.read() as db:
        period = get_period(visit.exchange, db, period_id)
    return visit.page("periods/settlement.html", period=period, preview=settlement_preview(visit.exchange, period_id))


@pages.post("/periods/{period_id}/settle", "admin", page=settlement_page)
def settle(visit: Visit, period_id: str) -> Response:
    new = visit.posted.read(NewSettlement, dry_run=False)
    return visit.commit(
        lambda db: Done(location=f"/jobs/{start_settlement(visit.exchange, db, visit.caller, period_id, new).id}")
    )
