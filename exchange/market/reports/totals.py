"""Trade added up by period or campaign, as far as the caller may see it."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from exchange.infra.clock import now
from exchange.infra.money import from_micros
from exchange.market.campaigns.tables import Demand
from exchange.market.core.caller import Caller
from exchange.market.guaranteed.delivery import DAY_TOTAL
from exchange.market.guaranteed.tables import Booking, Contract, Delivery, Offer
from exchange.market.ledger.tables import LedgerEntry, LedgerTransaction


@dataclass
class Totals:
    open_demands: int = 0
    open_budget: Decimal = Decimal(0)
    open_offers: int = 0
    offered: Decimal = Decimal(0)
    impressions: int = 0
    """Guaranteed, in bookings that were not cancelled."""
    delivered: int = 0
    booked: Decimal = Decimal(0)
    """What `impressions` cost."""
    closed: Decimal = Decimal(0)
    """Of closed contracts of both kinds, by period only: what was billed, or what a publisher earned after the fee."""


def totals_by_campaign(db: Session, caller: Caller) -> defaultdict[str, Totals]:
    return _totals(db, caller, Demand.campaign_id, Offer.campaign_id, Contract.campaign_id)


def totals_by_period(db: Session, caller: Caller) -> defaultdict[str, Totals]:
    totals = _totals(db, caller, Demand.period_id, Offer.period_id, Contract.period_id)
    closed = select(LedgerTransaction.contract_id).where(LedgerTransaction.kind == "close")
    book, sign = ("publisher", 1) if caller.role == "publisher" else ("advertiser", -1)
    entries = (
        select(LedgerTransaction.period_id, func.sum(LedgerEntry.amount_micros))
        .join_from(LedgerEntry, LedgerTransaction)
        .where(LedgerEntry.book == book, caller.sees(LedgerEntry.account_id), LedgerTransaction.contract_id.in_(closed))
    )
    for period_id, micros in db.execute(entries.group_by(LedgerTransaction.period_id)):
        totals[period_id].closed = from_micros(sign * micros)
    return totals


def _totals(db: Session, caller: Caller, *keys: InstrumentedAttribute[str]) -> defaultdict[str, Totals]:
    of_demand, of_offer, of_contract = keys
    totals: defaultdict[str, Totals] = defaultdict(Totals)

    demands = select(of_demand, func.count(), func.sum(Demand.budget_micros)).group_by(of_demand)
    for key, number, micros in db.execute(demands.where(Demand.state == "open", caller.sees(Demand.advertiser_id))):
        totals[key].open_demands, totals[key].open_budget = number, from_micros(micros)

    offers = select(of_offer, func.count(), func.sum(Offer.total_micros)).group_by(of_offer)
    is_open = Offer.state == "open", Offer.expires_at > now()
    for key, number, micros in db.execute(offers.where(*is_open, caller.sees(Offer.advertiser_id))):
        totals[key].open_offers, totals[key].offered = number, from_micros(micros)

    owner = Booking.publisher_id if caller.role == "publisher" else Contract.advertiser_id
    bookings = (
        select(of_contract)
        .join_from(Booking, Contract, Contract.id == Booking.contract_id)
        .where(Booking.state != "cancelled", caller.sees(owner))
        .group_by(of_contract)
    )
    cost_micros = Booking.impressions * Booking.cpm_micros // 1_000
    for key, impressions, micros in db.execute(
        bookings.add_columns(func.sum(Booking.impressions), func.sum(cost_micros))
    ):
        totals[key].impressions, totals[key].booked = int(impressions), from_micros(micros)
    served = bookings.join(Delivery, Delivery.booking_id == Booking.id).add_columns(func.sum(DAY_TOTAL))
    for key, impressions in db.execute(served):
        totals[key].delivered = int(impressions)
    return totals
