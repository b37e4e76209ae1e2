from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.engine.statements import parse_statement, statement_key
from exchange.market.contracts import closing, offers, purchases, views
from exchange.market.contracts.release import expire_offers
from exchange.market.contracts.schemas import (
    BookingView,
    Cancellation,
    ContractState,
    ContractView,
    NewPurchase,
    OfferState,
    OfferView,
)
from exchange.market.web.call import AdminCall, AdvertiserCall, AnyCall, BuyerOrAdminCall
from exchange.market.web.paging import PagingQuery
from exchange.market.web.schemas import Id, Page
from exchange.market.web.spreadsheets import CsvResponse, csv_download

router = APIRouter(tags=["Offers and contracts"])

BookingQuery = Annotated[views.BookingFilter, Depends()]


@router.get("/offers")
def list_offers(
    call: BuyerOrAdminCall,
    paging: PagingQuery,
    period_id: Id | None = None,
    campaign_id: Id | None = None,
    state: OfferState | None = None,
) -> Page[OfferView]:
    expire_offers(call.exchange)
    with call.read() as db:
        return offers.list_offers(db, call.caller, paging, period_id, campaign_id, state)


@router.get("/offers/{offer_id}")
def get_offer(call: BuyerOrAdminCall, offer_id: Id) -> OfferView:
    with call.read() as db:
        return offers.get_offer(db, call.caller, offer_id)


@router.post("/offers/{offer_id}/accept")
def accept_offer(call: AdvertiserCall, offer_id: Id) -> ContractView:
    """Take the offer as it stands. Accepting again answers with the same contract."""
    return call.commit(lambda db: offers.accept_offer(db, call.caller, offer_id))


@router.post("/offers/{offer_id}/decline")
def decline_offer(call: AdvertiserCall, offer_id: Id) -> OfferView:
    return call.commit(lambda db: offers.decline_offer(call.exchange, db, call.caller, offer_id))


@router.post("/campaigns/{campaign_id}/purchases", status_code=201)
def purchase(call: AdvertiserCall, campaign_id: Id, new: NewPurchase) -> ContractView:
    """In a continuous period, book every line at once at the posted prices, or be told what is available now."""
    purchases.check_purchase(call.exchange, call.caller, campaign_id, new)
    return call.commit(lambda db: purchases.purchase(call.exchange, db, call.caller, campaign_id, new))


@router.get("/contracts")
def list_contracts(
    call: AnyCall,
    paging: PagingQuery,
    period_id: Id | None = None,
    campaign_id: Id | None = None,
    state: ContractState | None = None,
) -> Page[ContractView]:
    with call.read() as db:
        return views.list_contracts(db, call.caller, paging, period_id, campaign_id, state)


@router.get("/contracts/{contract_id}")
def get_contract(call: AnyCall, contract_id: Id) -> ContractView:
    with call.read() as db:
        return views.get_contract(db, call.caller, contract_id)


@router.post("/contracts/{contract_id}/cancel")
def cancel_contract(call: AdminCall, contract_id: Id, cancellation: Cancellation) -> ContractView:
    """Bill what was delivered so far, and release the rest of the money and the stock."""
    return call.commit(lambda db: closing.cancel_contract(call.exchange, db, call.caller, contract_id, cancellation))


@router.get("/bookings")
def list_bookings(call: AnyCall, paging: PagingQuery, which: BookingQuery) -> Page[BookingView]:
    with call.read() as db:
        return views.list_bookings(db, call.caller, paging, which)


@router.get("/bookings.csv", response_class=CsvResponse)
def download_bookings(call: AnyCall, which: BookingQuery) -> CsvResponse:
    """Bookings for trafficking in an ad server, one a row."""
    with call.read() as db:
        bookings = views.all_bookings(db, call.caller, which)
    rows = [dict(booking) | {"targeting": statement_key(parse_statement(booking.targeting))} for booking in bookings]
    return csv_download("bookings.csv", list(BookingView.model_fields), (list(row.values()) for row in rows))


@router.get("/bookings/{booking_id}")
def get_booking(call: AnyCall, booking_id: Id) -> BookingView:
    with call.read() as db:
        return views.booking_views(db, [views.find_booking(db, call.caller, booking_id)])[0]
