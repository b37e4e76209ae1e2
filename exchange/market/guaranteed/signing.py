"""The one way in which an offer becomes a contract."""

from collections import Counter

from sqlalchemy import bindparam, update
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros
from exchange.market.events.feed import NewEvent, notify
from exchange.market.guaranteed.tables import Booking, Contract, Offer
from exchange.market.ledger.posting import Stake, commit_money

_BOOK_HOLDS = (
    update(Booking)
    .where(Booking.offer_id == bindparam("offer"))
    .values(state="booked", contract_id=bindparam("contract"))
    .returning(Booking.publisher_id, Booking.impressions)
)


def sign(db: Session, offer: Offer) -> Contract:
    """Turn a locked, open offer's holds into bookings, and put its money in escrow."""
    offer.state = "accepted"
    contract = Contract(
        id=new_id("con"),
        offer_id=offer.id,
        period_id=offer.period_id,
        advertiser_id=offer.advertiser_id,
        campaign_id=offer.campaign_id,
        state="active",
        total_micros=offer.total_micros,
        created_at=now(),
    )
    db.add(contract)
    db.flush()
    booked: Counter[str] = Counter()
    for publisher_id, impressions in db.connection().execute(_BOOK_HOLDS, {"offer": offer.id, "contract": contract.id}):
        booked[publisher_id] += impressions
    commit_money(db, stake_of(contract))
    details = {"contract_id": contract.id, "period_id": contract.period_id}
    signed = f"You have a contract for {from_micros(contract.total_micros)}."
    events = [
        NewEvent(publisher_id, "booking_made", f"{impressions:,} of your impressions are booked.", details)
        for publisher_id, impressions in booked.items()
    ]
    notify(db, [NewEvent(contract.advertiser_id, "contract_made", signed, details), *events])
    return contract


def stake_of(contract: Contract) -> Stake:
    return Stake(contract.id, contract.period_id, contract.advertiser_id, contract.total_micros)
