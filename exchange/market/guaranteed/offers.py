"""An advertiser's offers: reading, accepting and declining them."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.infra.ids import new_id
from exchange.infra.money import from_micros
from exchange.market.accounts.tables import Account
from exchange.market.blocks.ads import ask_for_approval
from exchange.market.blocks.buyers import require_allowed
from exchange.market.campaigns.lines import line_views
from exchange.market.campaigns.service import check_filters
from exchange.market.campaigns.tables import Demand
from exchange.market.contracts.events import event_about
from exchange.market.contracts.offers import accept, decline, lock_own_offer, offer_state
from exchange.market.contracts.schemas import OfferState
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page, PublisherShare
from exchange.market.events.feed import notify
from exchange.market.guaranteed.contracts import contract_views, first_day_of, sold_lines
from exchange.market.guaranteed.schemas import ContractView, LeftOutLine, OfferView
from exchange.market.guaranteed.tables import AT_RISK, Booking, Contract, Offer
from exchange.market.periods.flights import cancellation_terms
from exchange.market.periods.tables import Period

LEFT_OUT_BECAUSE = {
    "no_supply": "No stock matches it.",
    "sold_out": "The stock that matches it is held or booked, apart from any leftovers.",
    "not_a_good": "Too little money was behind it for a place on the rate card, and no good there satisfies it.",
    "above_max_cpm": "The new prices are at or above your `max_cpm`.",
    "offered_before": "You were offered this stock at more than your `max_cpm` earlier in the period, and that stands.",
    "better_value_elsewhere": "At the new prices your other lines are better value.",
    "too_small": "Its share of the budget buys less than one impression.",
    "under_min_impressions": "The offer would not have reached your `min_impressions`.",
    "over_credit_limit": "Your demand, offers and contracts come to more than your credit limit.",
}


def accept_offer(db: Session, caller: Caller, offer_id: str) -> ContractView:
    """The stock is already held, so this needs only the offer's lock. Accepting again gives the same contract."""
    offer = lock_own_offer(db, caller, Offer, offer_id)
    if offer.state == "accepted":
        return contract_views(db, caller, db.scalars(select(Contract).where(Contract.offer_id == offer.id)).all())[0]
    require_allowed(db, offer.campaign_id, select(Booking.publisher_id).filter_by(offer_id=offer.id, state="held"))
    return contract_views(db, caller, [sign(db, offer)])[0]


def sign(db: Session, offer: Offer) -> Contract:
    contract = Contract(id=new_id("con"))
    booked, total = accept(db, offer, contract), str(from_micros(offer.total_micros))
    signed = event_about(
        contract, contract.advertiser_id, "contract_made", f"You have a contract for {total}.", total=total
    )
    shares = [
        event_about(contract, publisher_id, "booking_made", f"{impressions:,} of your impressions are booked.")
        for publisher_id, impressions in booked.items()
    ]
    notify(db, [signed, *shares])
    ask_for_approval(db, contract.campaign_id, booked)
    return contract


def decline_offer(exchange: Exchange, db: Session, caller: Caller, offer_id: str) -> OfferView:
    return _views(db, [decline(exchange, db, caller, Offer, offer_id)])[0]


def get_offer(db: Session, caller: Caller, offer_id: str) -> OfferView:
    return _views(db, [caller.find(db, Offer, offer_id, Offer.advertiser_id)])[0]


def list_offers(
    db: Session,
    caller: Caller,
    paging: Paging,
    period_id: str | None = None,
    campaign_id: str | None = None,
    state: OfferState | None = None,
) -> Page[OfferView]:
    check_filters(db, caller, period_id, campaign_id)
    filters = (Offer.period_id, period_id), (Offer.campaign_id, campaign_id), (Offer.state, state)
    query = where_given(select(Offer).where(caller.sees(Offer.advertiser_id)), *filters)
    return paging.page_at_once(db, query, Offer.id, lambda offers: _views(db, offers))


def _views(db: Session, offers: Sequence[Offer]) -> list[OfferView]:
    related = (
        select(Offer.id, Demand.lines, Contract.id, Period)
        .join_from(Offer, Demand)
        .outerjoin_from(Offer, Contract)
        .join_from(Offer, Period)
    )
    ids = [offer.id for offer in offers]
    found = {row[0]: row for row in db.execute(related.where(Offer.id.in_(ids)))}
    risks = select(Booking.offer_id, func.sum(Booking.at_risk_impressions)).where(Booking.offer_id.in_(ids), AT_RISK)
    at_risk = dict(db.execute(risks.group_by(Booking.offer_id)).all())
    publishers = _publishers(db, ids)
    return [
        OfferView(
            id=offer.id,
            period_id=offer.period_id,
            campaign_id=offer.campaign_id,
            state=offer_state(offer),
            created_at=offer.created_at,
            expires_at=offer.expires_at,
            rate_card_version=offer.rate_card_version,
            budget=from_micros(offer.budget_micros),
            total=from_micros(offer.total_micros),
            lines=sold_lines(offer.lines, found[offer.id][3].flight),
            left_out=[LeftOutLine(**line, detail=LEFT_OUT_BECAUSE[line["reason"]]) for line in offer.left_out],
            requested=line_views(found[offer.id][1]),
            at_risk_impressions=at_risk.get(offer.id, 0),
            contract_id=found[offer.id][2],
            publishers=publishers[offer.id],
            cancellation=cancellation_terms(found[offer.id][3], first_day_of(offer.lines, found[offer.id][3])),
        )
        for offer in offers
    ]


def _publishers(db: Session, offer_ids: Sequence[str]) -> dict[str, list[PublisherShare]]:
    """A hold that has moved is released, and so are all those of an offer that was let go."""
    shares = (
        select(Booking.offer_id, Account.id, Account.name, func.sum(Booking.impressions))
        .join_from(Booking, Offer)
        .join(Account, Account.id == Booking.publisher_id)
        .where(Offer.id.in_(offer_ids), (Booking.state != "released") | Offer.state.in_(("declined", "expired")))
        .group_by(Booking.offer_id, Account.id, Account.name)
        .order_by(Account.id)
    )
    publishers = defaultdict(list)
    for offer_id, publisher_id, name, impressions in db.execute(shares):
        publishers[offer_id].append(PublisherShare(id=publisher_id, name=name, impressions=impressions))
    return publishers
