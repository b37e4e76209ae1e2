"""Ending contracts, by settlement or cancellation: bill what was delivered, and release the rest."""

from collections import Counter, defaultdict

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.clock import now
from exchange.infra.money import from_micros
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.feed import NewEvent, notify
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.contracts import get_contract
from exchange.market.guaranteed.delivery import billed_micros, delivered
from exchange.market.guaranteed.schemas import ContractView
from exchange.market.guaranteed.signing import stake_of
from exchange.market.guaranteed.tables import Booking, Contract, Offer
from exchange.market.ledger.posting import close_money
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import Period
from exchange.market.settlement.schemas import Cancellation
from exchange.market.stock.holds import expire, stock_freed


def cancel_contract(
    exchange: Exchange, db: Session, caller: Caller, contract_id: str, cancellation: Cancellation
) -> ContractView:
    lock_stock(db)
    contract = caller.find(db, Contract, contract_id, Contract.advertiser_id, lock=True)
    if contract.state == "settled":
        raise Conflict("The contract is already settled.", code="contract_settled")
    if contract.state == "active":
        contract.cancellation_reason = cancellation.reason
        publisher_ids = _close(db, find_period(db, contract.period_id), "cancelled", Contract.id == contract.id)
        stock_freed(exchange, db, publisher_ids)
        record_action(db, caller, "contract_cancelled", contract.id, reason=cancellation.reason)
        message, details = f"A contract was cancelled: {cancellation.reason}", {"contract_id": contract.id}
        notify(
            db, [NewEvent(p, "contract_cancelled", message, details) for p in [contract.advertiser_id, *publisher_ids]]
        )
    return get_contract(db, caller, contract.id)


def settle_contracts(exchange: Exchange, db: Session, period: Period) -> None:
    expire(exchange, db, Offer.period_id == period.id)
    stock_freed(exchange, db, _close(db, period, "settled", Contract.period_id == period.id))


def _close(db: Session, period: Period, state: str, which: ColumnElement[bool]) -> set[str]:
    """Close active contracts under the stock lock. Returns the publishers that had bookings in them."""
    contracts = db.scalars(select(Contract).where(which, Contract.state == "active").order_by(Contract.id)).all()
    theirs = Booking.contract_id.in_(select(Contract.id).where(which, Contract.state == "active"))
    # This waits for delivery that is being recorded, and shuts out any more, before the totals are read.
    closing = update(Booking).where(theirs).values(state=state, at_risk_impressions=0)
    bookings = db.scalars(closing.returning(Booking), execution_options={"synchronize_session": False}).all()
    served = delivered(db, theirs)
    billed: dict[str | None, Counter[str]] = defaultdict(Counter)
    for booking in bookings:
        billed[booking.contract_id][booking.publisher_id] += billed_micros(booking, served[booking.id])
    moment = now()
    for contract in contracts:
        contract.state, contract.closed_at, contract.billed_micros = state, moment, billed[contract.id].total()
    close_money(db, [(stake_of(contract), billed[contract.id]) for contract in contracts], period.fee_ppm)
    if state == "settled":
        notify(db, map(_settled_event, contracts))
    return {booking.publisher_id for booking in bookings}


def _settled_event(contract: Contract) -> NewEvent:
    message = (
        f"A contract for {from_micros(contract.total_micros)} is billed {from_micros(contract.billed_micros or 0)}."
    )
    return NewEvent(contract.advertiser_id, "contract_settled", message, {"contract_id": contract.id})
