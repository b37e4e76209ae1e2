from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.api.call import AdvertiserCall, AnyCall, BuyerOrAdminCall, PagingQuery, PublisherCall
from exchange.api.spreadsheets import CsvResponse, csv_download
from exchange.engine.targeting.statements import parse_statement, statement_key
from exchange.market.contracts.offers import expire_offers
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.core.schemas import Id, Page
from exchange.market.guaranteed import bookings, contracts, delivery, offers, orders, purchases
from exchange.market.guaranteed.schemas import (
    BookingView,
    ContractView,
    DeliveryReceipt,
    DeliveryReport,
    NewOrder,
    NewPurchase,
    OfferView,
    OrderView,
)

router = APIRouter(tags=["Offers and contracts"])

BookingQuery = Annotated[bookings.BookingFilter, Depends()]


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
    priced = purchases.check_purchase(call.exchange, call.caller, campaign_id, new)
    return call.commit(lambda db: purchases.purchase(call.exchange, db, call.caller, campaign_id, priced))


@router.post("/campaigns/{campaign_id}/orders", status_code=201)
def place_order(call: AdvertiserCall, campaign_id: Id, new: NewOrder) -> OrderView:
    """Demand or a purchase on any days. It is split between the periods that they cross."""
    priced = orders.price_order(call.exchange, call.caller, campaign_id, new)
    return call.commit(lambda db: orders.place_order(call.exchange, db, call.caller, priced))


@router.get("/campaigns/{campaign_id}/orders/{order_id}")
def get_order(call: BuyerOrAdminCall, campaign_id: Id, order_id: Id) -> OrderView:
    with call.read() as db:
        return orders.get_order(db, call.caller, campaign_id, order_id)


@router.get("/contracts")
def list_contracts(
    call: AnyCall,
    paging: PagingQuery,
    period_id: Id | None = None,
    campaign_id: Id | None = None,
    state: ContractState | None = None,
) -> Page[ContractView]:
    with call.read() as db:
        return contracts.list_contracts(db, call.caller, paging, period_id, campaign_id, state)


@router.get("/contracts/{contract_id}")
def get_contract(call: AnyCall, contract_id: Id) -> ContractView:
    with call.read() as db:
        return contracts.get_contract(db, call.caller, contract_id)


@router.get("/bookings")
def list_bookings(call: AnyCall, paging: PagingQuery, which: BookingQuery) -> Page[BookingView]:
    with call.read() as db:
        return bookings.list_bookings(db, call.caller, paging, which)


@router.get("/bookings.csv", response_class=CsvResponse)
def download_bookings(call: AnyCall, which: BookingQuery) -> CsvResponse:
    """Bookings for trafficking in an ad server, one a row."""
    with call.read() as db:
        listed = bookings.all_bookings(db, call.caller, which)
    rows = [dict(booking) | {"targeting": statement_key(parse_statement(booking.targeting))} for booking in listed]
    return csv_download("bookings.csv", list(BookingView.model_fields), (list(row.values()) for row in rows))


@router.get("/bookings/{booking_id}")
def get_booking(call: AnyCall, booking_id: Id) -> BookingView:
    with call.read() as db:
        return bookings.booking_views(db, [bookings.find_booking(db, call.caller, booking_id)])[0]


@router.post("/deliveries")
def report_delivery(call: PublisherCall, report: DeliveryReport) -> DeliveryReceipt:
    """Report what your ad server delivered, by booking and day. All the rows are taken, or none."""
    return call.commit(lambda db: delivery.report_delivery(db, call.caller.id, report))
