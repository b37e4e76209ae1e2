"""Contingent sales: a publisher opens and closes one, and an advertiser bids and answers its offer."""

from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.pages.contracts import cancel_contract
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ALL_NEWEST_FIRST, Done, Visit
from exchange.errors import InvalidInput, NotFound
from exchange.market.campaigns.service import list_campaigns
from exchange.market.contingent import contracts, offers, sales, valuations
from exchange.market.contingent.schemas import NewSale, NewValuation, ValuationView
from exchange.market.core.paging import Paging
from exchange.market.creatives.service import list_booking_creatives
from exchange.market.periods.service import get_period
from exchange.market.reports.names import names_in
from exchange.market.reports.pacing import get_report

pages = Pages()

_KINDS_IN_THE_FORM = ("exponential", "logarithmic")


@pages.get("/sales", *ANYONE)
def sales_page(visit: Visit) -> Response:
    with visit.read() as db:
        listed = sales.list_sales(db, visit.caller, visit.paging())
        names = names_in(db, listed.data)
    trading = [period for period in visit.periods() if period.trading]
    return visit.page("sales/list.html", sales=listed, names=names, periods=trading)


@pages.post("/sales", "publisher", page=sales_page)
def open_sale(visit: Visit) -> Response:
    if (period := visit.chosen_period(visit.periods())) is None:
        raise NotFound("period")
    new = NewSale(
        closes_at=_local_time(visit.posted.text("closes_at"), period.time_zone),
        binding=bool(visit.posted.text("binding")),
    )
    outlook = sales.forecast_outlook(visit.exchange, visit.caller, period.id)

    def open_it(db: Session) -> Done:
        sale = sales.open_sale(db, visit.caller, period.id, new, outlook)
        return Done(location=f"/sales/{sale.id}", message="Your sale is open, and every advertiser has been told.")

    return visit.commit(open_it)


def _local_time(text: str, time_zone: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(time_zone)) if text else None
    except ValueError:
        raise InvalidInput("Enter a date and a time", field="closes_at") from None


@pages.get("/sales/{sale_id}", *ANYONE)
def sale_page(visit: Visit, sale_id: str, **_: str) -> Response:
    with visit.read() as db:
        sale = sales.get_sale(db, visit.caller, sale_id)
        signed = contracts.list_contracts(db, visit.caller, ALL_NEWEST_FIRST, sale_id=sale.id).data
        context = {
            "sale": sale,
            "contracts": signed,
            "period": get_period(visit.exchange, db, sale.period_id),
            "names": names_in(db, signed),
        }
        if is_buyer := visit.caller.role == "advertiser":
            context["valuation"] = _valuation(db, visit, sale_id)
            context["offer"] = next(iter(offers.list_offers(db, visit.caller, Paging(), sale.id).data), None)
    return visit.page("sales/buyer.html" if is_buyer else "sales/seller.html", **context)


def _valuation(db: Session, visit: Visit, sale_id: str) -> ValuationView | None:
    with suppress(NotFound):
        return valuations.get_valuation(db, visit.caller, sale_id)
    return None


@pages.get("/contingent-contracts/{contract_id}", *ANYONE)
def contingent_contract_page(visit: Visit, contract_id: str) -> Response:
    with visit.read() as db:
        contract = contracts.get_contract(db, visit.caller, contract_id)
        context = {
            "names": names_in(db, [contract]),
            "report": get_report(db, visit.caller, contract.id),
            "creatives": list_booking_creatives(db, visit.caller, contract.id, ALL_NEWEST_FIRST).data,
        }
    return visit.page("sales/contract.html", contract=contract, **context)


@pages.post("/contingent-contracts/{contract_id}/cancel", "admin", page=contingent_contract_page)
def cancel_contingent_contract(visit: Visit, contract_id: str) -> Response:
    return cancel_contract(visit, contract_id)


@pages.post("/sales/{sale_id}/close", "publisher", "admin", page=sale_page)
def close_sale(visit: Visit, sale_id: str) -> Response:
    return visit.commit(
        lambda db: Done(location=f"/jobs/{sales.start_closing(visit.exchange, db, visit.caller, sale_id).id}")
    )


@pages.post("/sales/{sale_id}/cancel", "publisher", "admin", page=sale_page)
def cancel_sale(visit: Visit, sale_id: str) -> Response:
    return visit.act(
        lambda db: sales.cancel_sale(db, visit.caller, sale_id), f"/sales/{sale_id}", "The sale is cancelled."
    )


@pages.get("/sales/{sale_id}/bid", "advertiser")
def bid_page(visit: Visit, sale_id: str) -> Response:
    with visit.read() as db:
        sale, valuation = sales.get_sale(db, visit.caller, sale_id), _valuation(db, visit, sale_id)
        campaigns = list_campaigns(db, visit.caller, ALL_NEWEST_FIRST).data
    fits_form = valuation and all(stated.kind in _KINDS_IN_THE_FORM for stated in valuation.sets)
    return visit.page("sales/bid.html", sale=sale, campaigns=campaigns, saved=valuation if fits_form else None)


@pages.post("/sales/{sale_id}/bid", "advertiser", page=bid_page)
def submit_bid(visit: Visit, sale_id: str) -> Response:
    # A blank audience reads "any impression". Beside others it is only a spare row, and is dropped.
    groups = [group | {"items": group.get("items") or [{"targeting": {}}]} for group in visit.posted.rows("sets")]
    new = visit.posted.read(NewValuation, sets=groups)
    checked = valuations.check_valuation(visit.exchange, visit.caller, sale_id, new)
    return visit.act(
        lambda db: valuations.submit_valuation(db, visit.caller, checked),
        f"/sales/{sale_id}",
        "Your bid is in. It is sealed, and binds you to nothing until you accept an offer.",
    )


@pages.post("/sales/{sale_id}/withdraw", "advertiser", page=sale_page)
def withdraw_bid(visit: Visit, sale_id: str) -> Response:
    return visit.act(
        lambda db: valuations.withdraw_valuation(db, visit.caller, sale_id),
        f"/sales/{sale_id}",
        "Your bid is withdrawn.",
    )


@pages.post("/sales/{sale_id}/offers/{offer_id}/accept", "advertiser", page=sale_page)
def accept_contingent_offer(visit: Visit, sale_id: str, offer_id: str) -> Response:
    return visit.act(
        lambda db: offers.accept_offer(db, visit.caller, offer_id),
        f"/sales/{sale_id}",
        "You accepted the offer, and have a contingent contract.",
    )


@pages.post("/sales/{sale_id}/offers/{offer_id}/decline", "advertiser", page=sale_page)
def decline_contingent_offer(visit: Visit, sale_id: str, offer_id: str) -> Response:
    return visit.act(
        lambda db: offers.decline_offer(visit.exchange, db, visit.caller, offer_id),
        f"/sales/{sale_id}",
        "You declined the offer.",
    )
