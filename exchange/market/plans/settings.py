"""What each side may say about how bookings are served. Every change asks for a new plan."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.documents import shown
from exchange.engine.targeting.statements import fold
from exchange.errors import Conflict, InvalidInput
from exchange.infra.money import optional_amount, optional_micros
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.bookings import find_booking
from exchange.market.guaranteed.contracts import get_contract
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.plans.schedule import lock_plan, request_plan
from exchange.market.plans.schemas import BookingServing, ContractServing, ServingSettings
from exchange.market.plans.tables import BookingTerms, ContractTerms, StoredPlan


def get_settings(db: Session, publisher_id: str) -> ServingSettings:
    stored = db.get(StoredPlan, publisher_id)
    return ServingSettings.model_validate(stored, from_attributes=True) if stored else ServingSettings()


def set_settings(exchange: Exchange, db: Session, publisher_id: str, settings: ServingSettings) -> ServingSettings:
    stored = lock_plan(db, publisher_id)
    stored.objective, stored.landscape = settings.objective, settings.landscape
    request_plan(exchange, db, publisher_id)
    return settings


def get_booking_serving(db: Session, caller: Caller, booking_id: str) -> BookingServing:
    if (terms := db.get(BookingTerms, find_booking(db, caller, booking_id).id)) is None:
        return BookingServing()
    target_cpm = optional_amount(terms.target_cpm_micros)
    return BookingServing(priority=terms.priority, target_cpm=target_cpm, deal_id=terms.deal_id)


def set_booking_serving(
    exchange: Exchange, db: Session, caller: Caller, booking_id: str, serving: BookingServing
) -> BookingServing:
    booking = find_booking(db, caller, booking_id)
    if booking.state != "booked":
        raise Conflict(f"The booking is {booking.state}.", code="booking_closed")
    request_plan(exchange, db, booking.publisher_id)
    target = optional_micros(serving.target_cpm)
    db.merge(
        BookingTerms(
            booking_id=booking.id, priority=serving.priority, target_cpm_micros=target, deal_id=serving.deal_id
        )
    )
    return serving


def get_contract_serving(db: Session, caller: Caller, contract_id: str) -> ContractServing:
    terms = db.get(ContractTerms, get_contract(db, caller, contract_id).id)
    return ContractServing(count_unknown=terms.count_unknown if terms else [])


def set_contract_serving(
    exchange: Exchange, db: Session, caller: Caller, contract_id: str, serving: ContractServing
) -> ContractServing:
    contract = caller.find(db, Contract, contract_id, Contract.advertiser_id, lock=True)
    if contract.state != "active":
        raise Conflict(f"The contract is {contract.state}.", code="contract_closed")
    bookings = db.scalars(select(Booking).where(Booking.contract_id == contract.id)).all()
    targeted = {name for booking in bookings for name in booking.targeting.attributes}
    for position, name in enumerate(serving.count_unknown):
        if fold(name) not in targeted:
            raise InvalidInput(f"the contract does not target {shown(name)}", field=f"count_unknown[{position}]")
    names = sorted(set(map(fold, serving.count_unknown)))
    db.merge(ContractTerms(contract_id=contract.id, count_unknown=names))
    for publisher_id in sorted({booking.publisher_id for booking in bookings}):
        request_plan(exchange, db, publisher_id)
    return ContractServing(count_unknown=names)
