"""Checks that offers, contracts, bookings, stock and rate cards agree with one another."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.scope import Flight, flight_of, may_use
from exchange.engine.targeting.statements import ANY, Statement, parse_statement
from exchange.market.campaigns.lines import stored_flight
from exchange.market.campaigns.tables import Demand
from exchange.market.clearings.tables import Clearing
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.tables import Booking, Contract, Delivery, Offer
from exchange.market.inventory.inventories import inventory_from_source
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import PublishersCounts
from exchange.market.periods.service import trading_periods
from exchange.market.periods.tables import Period
from exchange.market.prices.tables import RateCard
from exchange.market.stock.publisher import assemble, claim_rows, overlapping_periods

_BOOKING_STATE = {"open": "held", "active": "booked", "settled": "settled", "cancelled": "cancelled"}


def contracts_equal_offers(db: Session) -> Iterator[str]:
    """Each accepted offer has one contract on its very terms, and bookings add up to their offer's lines"""
    booked: dict[str, Counter[tuple[Statement, Flight | None, int]]] = defaultdict(Counter)
    standing: dict[str, set[tuple[str, str | None]]] = defaultdict(set)
    for booking in db.scalars(select(Booking).where(Booking.state != "released")):
        asked = flight_of(booking.good or ANY)
        booked[booking.offer_id][booking.targeting, asked, booking.cpm_micros] += booking.impressions
        if not booking.withdrawn_impressions:  # A buyer may cancel that much of a contract that stands.
            standing[booking.offer_id].add((booking.state, booking.contract_id))
    for offer, contract in db.execute(select(Offer, Contract).outerjoin_from(Offer, Contract)):
        lines = {
            (parse_statement(line["targeting"]), stored_flight(line), line["cpm_micros"]): line["impressions"]
            for line in offer.lines
        }
        if booked[offer.id] != ({} if offer.state in ("declined", "expired") else lines):
            yield f"the bookings of {offer.id} do not add up to its lines"
        if offer.total_micros * 1_000 != sum(
            cpm_micros * impressions for (*_, cpm_micros), impressions in lines.items()
        ):
            yield f"the total of {offer.id} is not what its lines cost"
        if (offer.state == "accepted") != (contract is not None):
            yield f"{offer.id} is {offer.state} and has {'a' if contract else 'no'} contract"
        terms = "total_micros", "advertiser_id", "campaign_id", "period_id"
        if contract and any(getattr(contract, term) != getattr(offer, term) for term in terms):
            yield f"{contract.id} differs from {offer.id}"
        state = contract.state if contract else offer.state
        if standing[offer.id] - {(_BOOKING_STATE.get(state, "released"), contract.id if contract else None)}:
            yield f"{offer.id} is {state}, and its bookings are {sorted(found for found, _ in standing[offer.id])}"


def bookings_keep_to_their_orders(db: Session) -> Iterator[str]:
    """Each booking is on its line's days, at a publisher that its line allowed, and delivered on no other day"""
    for booking, period in db.execute(select(Booking, Period).join(Period).where(Booking.state != "released")):
        first, last = flight_of(booking.good or ANY) or (period.starts_on, period.ends_on)
        if not period.starts_on <= first <= booking.starts_on <= booking.ends_on <= last <= period.ends_on:
            yield f"{booking.id} runs from {booking.flight}, and was ordered for {first} to {last}"
        if not may_use(booking.good or ANY, booking.publisher_id):
            yield f"{booking.id} is at {booking.publisher_id}, which its line did not allow"
    astray = select(Delivery.booking_id, Delivery.day).join(Booking)
    for booking_id, day in db.execute(astray.where(~Delivery.day.between(Booking.starts_on, Booking.ends_on))):
        yield f"{booking_id} has delivery on {day}, outside its flight"


def bookings_fit_supply(db: Session) -> Iterator[str]:
    """Holds and bookings fit their publisher's supply, unless flagged as at risk"""
    # A publisher whose change still awaits its review has had no chance to be flagged.
    reviewed = db.scalars(select(Publisher).where(Publisher.reviewed_version == Publisher.supply_version)).all()
    flagged = dict(db.execute(select(Booking.id, Booking.at_risk_impressions)).all())
    served, logs = delivered(db, Booking.state == "booked"), PublishersCounts()
    for period in trading_periods(db):
        cluster = overlapping_periods(db, period)
        for publisher in reviewed:
            rows = claim_rows(db, publisher.id, cluster)
            if any(row.period_id == period.id for row in rows):
                stock = assemble(period, publisher, rows, cluster, partial(inventory_from_source, logs, db))
                left = {row.booking_id: max(row.impressions - served[row.booking_id], 0) for row in rows}
                gaps = {booking_id: min(gap, left[booking_id]) for booking_id, gap in stock.shortfalls().items()}
                short, known = sum(gaps.values()), sum(flagged[booking_id] for booking_id in gaps)
                if short > known:
                    yield f"{publisher.id} is oversold by {short - known} impressions in {period.id}"


def clearings_are_whole(db: Session) -> Iterator[str]:
    """Each clearing published all of its rate card and offers, or nothing"""
    cards = dict(db.execute(select(RateCard.clearing_id, RateCard.version)).all())
    filled = select(Offer.clearing_id, func.count()).where(Offer.state != "unfilled").group_by(Offer.clearing_id)
    offers = dict(db.execute(filled).all())
    versions = defaultdict(list)
    for clearing in db.scalars(select(Clearing)):
        published = clearing.outcome == "cleared" and not clearing.dry_run
        lowered = clearing.outcome != "cleared" and not clearing.dry_run and clearing.id in cards
        if cards.get(clearing.id) != clearing.rate_card_version or (published or lowered) != (clearing.id in cards):
            yield f"{clearing.id} and its rate card disagree"
        if offers.get(clearing.id, 0) != (0 if clearing.dry_run else clearing.summary["offers"]):
            yield f"{clearing.id} has {offers.get(clearing.id, 0)} of its {clearing.summary['offers']} offers"
        if clearing.id in cards:
            versions[clearing.period_id].append(cards[clearing.id])
    for period in db.scalars(select(Period)):
        if sorted(versions[period.id]) != list(range(1, period.rate_card_version + 1)):
            yield f"{period.id} is at version {period.rate_card_version} with the cards {sorted(versions[period.id])}"
    answered = select(Demand.id, Demand.state, Offer.id).outerjoin_from(Demand, Offer)
    for demand_id, state, offer_id in db.execute(answered):
        if (state in ("answered", "purchased")) != (offer_id is not None):
            yield f"{demand_id} is {state} and has {'an' if offer_id else 'no'} offer"


def settlements_are_whole(db: Session) -> Iterator[str]:
    """A settled period has no open offer or active contract, and no other period has a settled one"""
    settled = Period.settled_at.is_not(None)
    yield from (
        f"{offer_id} is open in a settled period"
        for offer_id in db.scalars(select(Offer.id).join(Period).where(settled, Offer.state == "open"))
    )
    out_of_step = (settled & (Contract.state == "active")) | (~settled & (Contract.state == "settled"))
    for contract_id, state in db.execute(select(Contract.id, Contract.state).join(Period).where(out_of_step)):
        yield f"{contract_id} is {state}, unlike its period"
