"""The first page: what waits for this account, and how its trade stands."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from starlette.responses import Response

from exchange.console.pages.delivery import contingent_contracts
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import Visit
from exchange.console.wording import audience
from exchange.engine.targeting.scope import is_scoped
from exchange.engine.targeting.statements import Statement, parse_statement, statement_json
from exchange.market.accounts.schemas import Role
from exchange.market.accounts.service import get_account, list_accounts
from exchange.market.campaigns.service import list_campaigns
from exchange.market.contingent import offers as contingent_offers
from exchange.market.core.paging import Paging
from exchange.market.creatives.reviews import list_for_review
from exchange.market.events.feed import read_feed
from exchange.market.guaranteed.bookings import BookingFilter
from exchange.market.guaranteed.contracts import list_contracts
from exchange.market.guaranteed.offers import list_offers
from exchange.market.inventory.floors import NO_FLOOR, get_floors
from exchange.market.logs.service import list_logs
from exchange.market.periods.schemas import PeriodView
from exchange.market.prices.history import card_history
from exchange.market.reports.names import names_in
from exchange.market.reports.pacing import list_reports
from exchange.market.reports.totals import totals_by_period
from exchange.market.serving.live_values import live_values_view
from exchange.market.stock.views import inventory_view

pages = Pages()

_TRADERS: tuple[Role, ...] = ("publisher", "advertiser")
_EVENTS_SHOWN = 6
_PRICES_CHARTED = 4
_MOST_PENDING_COUNTED = 20
_LATEST = Paging(limit=200, newest_first=True)


@pages.get("/", *ANYONE)
def overview(visit: Visit) -> Response:
    periods, role = visit.periods(), visit.caller.role
    period = visit.chosen_period(periods)
    own = {"advertiser": _buying, "publisher": _selling, "admin": _running}[role](visit, period)
    with visit.read() as db:
        totals = totals_by_period(db, visit.caller)
        pacing = list_reports(db, visit.caller, _LATEST, BookingFilter()).data
        contingent = contingent_contracts(db, visit, "active")[:_EVENTS_SHOWN]
        own["names"] = own.get("names", {}) | names_in(db, contingent)
    return visit.page(
        f"overview/{role}.html",
        periods=periods,
        period=period,
        totals=totals,
        contingent=contingent,
        unsettled=[totals[period.id] for period in periods if period.state != "settled"],
        statuses={"paused" if report.paused else report.status for report in pacing},
        events=read_feed(visit.exchange, visit.caller.id, limit=_EVENTS_SHOWN, newest_first=True).data,
        **own,
    )


def _buying(visit: Visit, period: PeriodView | None) -> dict[str, Any]:
    with visit.read() as db:
        offers = [o for o in list_offers(db, visit.caller, _LATEST, state="open").data if o.state == "open"]
        contingent = contingent_offers.list_offers(db, visit.caller, _LATEST, state="open").data
        contracts = list_contracts(db, visit.caller, _LATEST).data
        at_risk = [contract for contract in contracts if contract.at_risk_impressions][:_EVENTS_SHOWN]
        context = {
            "account": get_account(visit.exchange, db, visit.caller, visit.caller.id),
            "has_campaigns": bool(list_campaigns(db, visit.caller, Paging(limit=1)).data),
            "offers": offers,
            "contingent_offers": contingent,
            "names": names_in(db, [*offers, *contingent, *at_risk]),
            "at_risk": at_risk,
        }
    return context | _prices(visit, period, [line.targeting for c in contracts for line in c.lines])


def _selling(visit: Visit, period: PeriodView | None) -> dict[str, Any]:
    with visit.read() as db:
        floors = get_floors(db, visit.caller.id)
        has_logs = any(not log.withdrawn_at for log in list_logs(db, visit.caller, visit.paging()).data)
        pending = list_for_review(db, visit.caller, Paging(limit=_MOST_PENDING_COUNTED), "pending")
    inventory = inventory_view(visit.exchange, visit.caller.id, period.id) if period else None
    return {
        "pending": pending,
        "live": live_values_view(visit.exchange, visit.caller.id),
        "has_logs": has_logs,
        "has_floors": bool(floors.default_cpm or floors.rules),
        "inventory": inventory,
        "floorless": bool(inventory and NO_FLOOR in inventory.warnings),
    }


def _running(visit: Visit, period: PeriodView | None) -> dict[str, Any]:
    with visit.read() as db:
        has_accounts = all(list_accounts(visit.exchange, db, Paging(limit=1), role).data for role in _TRADERS)
    return {"has_accounts": has_accounts} | _prices(visit, period, [])


def _prices(visit: Visit, period: PeriodView | None, bought: Sequence[object]) -> dict[str, Any]:
    """The history of what this account buys most often, and then of the goods with the most money behind them."""
    cards = card_history(visit.exchange, period.id, period.rate_card_version) if period else []
    wanted = [good for good, _ in Counter(map(parse_statement, bought)).most_common()]
    posted = [good for good in [*wanted, *cards[-1].cpm_micros] if good in cards[-1].cpm_micros] if cards else []
    # Many goods share a price, and their lines would hide each other.
    first_at_price: dict[int, Statement] = {}
    for good in posted:
        if not is_scoped(good):  # One that is confined to some publishers would give their blocks away.
            first_at_price.setdefault(cards[-1].cpm_micros[good], good)
    charted = list(first_at_price.values())[:_PRICES_CHARTED]
    prices = {audience(statement_json(good)): [card.cpm(good) for card in cards] for good in charted}
    return {"cards": cards, "prices": prices}
