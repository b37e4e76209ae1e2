"""Billing guaranteed contracts as they end, and giving back their stock."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import in_batches
from exchange.market.contracts.closing import Ending, close
from exchange.market.contracts.holds import stock_freed
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.at_risk import unserved_at_risk
from exchange.market.guaranteed.contracts import paying_to_cancel
from exchange.market.guaranteed.delivery import billed_micros, delivered
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.periods.tables import Period


def close_guaranteed(
    exchange: Exchange,
    db: Session,
    period: Period,
    contracts: Sequence[Contract],
    ending: Ending,
    late: bool = False,
) -> None:
    """The caller holds the stock lock and the contracts'. Those that are cancelled `late` forfeit what is left."""
    bills: dict[str | None, Counter[str]] = {contract.id: Counter() for contract in contracts}
    for batch in in_batches(list(bills)):
        theirs = Booking.contract_id.in_(batch)
        # This waits for delivery that is being recorded, and holds up any more, before the totals are read.
        locked = select(Booking).where(theirs).order_by(Booking.id).with_for_update(key_share=True)
        bookings = db.scalars(locked).all()
        served = delivered(db, theirs)
        paying = paying_to_cancel(db, contracts, bookings) if late else set()
        for booking in bookings:
            if ending == "cancelled" and booking.state == "booked":
                booking.withdrawn_impressions = unserved_at_risk(period, booking, served[booking.id])
                booking.cancelled_at = now()
                if booking in paying:
                    booking.forfeited_impressions = booking.impressions
        db.flush()
        closing = update(Booking).where(theirs, Booking.state == "booked").values(state=ending, at_risk_impressions=0)
        db.execute(closing, execution_options={"synchronize_session": False})
        bills |= bills_for(bookings, served)
    close(db, period, ending, {contract: bills[contract.id] for contract in contracts})
    stock_freed(exchange, db, {publisher_id for bill in bills.values() for publisher_id in bill})


def bills_for(
    bookings: Iterable[Booking], served: Counter[str], forfeited: Mapping[str, int] | None = None
) -> dict[str | None, Counter[str]]:
    """In micros, by contract and publisher."""
    bills: dict[str | None, Counter[str]] = defaultdict(Counter)
    for booking in bookings:
        bills[booking.contract_id][booking.publisher_id] += billed_micros(
            booking, served[booking.id], (forfeited or {}).get(booking.id)
        )
    return bills
