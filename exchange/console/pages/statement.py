"""Money: an advertiser's statement, a publisher's earnings, and the whole ledger for an admin."""

from starlette.responses import Response

from exchange.api.routes import ledger as api
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import Visit
from exchange.market.ledger.entries import LedgerFilter, ledger_page
from exchange.market.reports.totals import totals_by_period

pages = Pages()


def _filter(visit: Visit) -> LedgerFilter:
    return LedgerFilter(visit.query("period"), visit.query("account"))


@pages.get("/statement", *ANYONE)
def statement_page(visit: Visit) -> Response:
    with visit.read() as db:
        ledger = ledger_page(visit.exchange, db, visit.caller, visit.paging(), _filter(visit))
        totals = totals_by_period(db, visit.caller)
    return visit.page("statement.html", ledger=ledger, totals=totals, periods=visit.periods())


@pages.get("/statement.csv", *ANYONE)
def download_statement(visit: Visit) -> Response:
    return api.download_statement(visit.call, _filter(visit))
