"""Offers, each beside the request that it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import get_args

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.routing import Pages
from exchange.console.visit import Done, Visit
from exchange.console.wording import cancellation
from exchange.engine.targeting.statements import StatementJson
from exchange.market.campaigns.schemas import LineView
from exchange.market.contracts.offers import expire_offers
from exchange.market.contracts.schemas import OfferState
from exchange.market.guaranteed import offers
from exchange.market.guaranteed.schemas import LeftOutLine, OfferView, SoldLine
from exchange.market.periods.service import find_period
from exchange.market.reports.names import names_in

pages = Pages()


@dataclass
class ComparedLine:
    targeting: StatementJson
    asked: LineView | None = None
    offered: SoldLine | None = None
    why_left_out: str = ""


@pages.get("/offers", "advertiser", "admin")
def offers_page(visit: Visit) -> Response:
    expire_offers(visit.exchange)
    state = visit.choice("state", get_args(OfferState))
    with visit.read() as db:
        listed = offers.list_offers(db, visit.caller, visit.paging(), visit.query("period"), state=state)
        names = names_in(db, listed.data)
    return visit.page("offers/list.html", offers=listed, names=names, periods=visit.periods())


@pages.get("/offers/{offer_id}", "advertiser", "admin")
def offer_page(visit: Visit, offer_id: str) -> Response:
    with visit.read() as db:
        offer = offers.get_offer(db, visit.caller, offer_id)
        names = names_in(db, [offer])
        terms = cancellation(offer.cancellation, find_period(db, offer.period_id).time_zone)
    return visit.page("offers/offer.html", offer=offer, names=names, lines=_compared(offer), cancellation=terms)


def _compared(offer: OfferView) -> list[ComparedLine]:
    """One audience may be asked for on several flights, and a line may get fewer days than it asked for."""
    lines = [ComparedLine(line.targeting, line) for line in offer.requested]

    def line_of(targeting: StatementJson, fits: Callable[[LineView], bool]) -> ComparedLine:
        for line in lines:
            if (
                line.targeting == targeting
                and not (line.offered or line.why_left_out)
                and line.asked
                and fits(line.asked)
            ):
                return line
        lines.append(ComparedLine(targeting))
        return lines[-1]

    for left_out in offer.left_out:
        line_of(left_out.targeting, partial(_has_the_days_of, left_out)).why_left_out = left_out.detail
    for sold in offer.lines:
        line_of(sold.targeting, partial(_covers, sold)).offered = sold
    return lines


def _has_the_days_of(left_out: LeftOutLine, asked: LineView) -> bool:
    return (asked.starts_on, asked.ends_on) == (left_out.starts_on, left_out.ends_on)


def _covers(sold: SoldLine, asked: LineView) -> bool:
    return (asked.starts_on or date.min) <= sold.starts_on and sold.ends_on <= (asked.ends_on or date.max)


@pages.post("/offers/{offer_id}/accept", "advertiser", page=offer_page)
def accept_offer(visit: Visit, offer_id: str) -> Response:
    def accept(db: Session) -> Done:
        contract = offers.accept_offer(db, visit.caller, offer_id)
        return Done(location=f"/contracts/{contract.id}", message="You accepted the offer. This is your contract.")

    return visit.commit(accept)


@pages.post("/offers/{offer_id}/decline", "advertiser", page=offer_page)
def decline_offer(visit: Visit, offer_id: str) -> Response:
    return visit.act(
        lambda db: offers.decline_offer(visit.exchange, db, visit.caller, offer_id),
        f"/offers/{offer_id}",
        "You declined the offer, and its stock is for sale again.",
    )
