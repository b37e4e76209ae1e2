from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.api.call import AdvertiserCall, AnyCall, Call, PagingQuery, PublisherCall, call_by
from exchange.market.contingent import contracts, offers, sales, valuations
from exchange.market.contingent.schemas import (
    ContingentContractView,
    ContingentOfferView,
    NewSale,
    NewValuation,
    SaleState,
    SaleView,
    ValuationView,
)
from exchange.market.contracts.offers import expire_offers
from exchange.market.contracts.schemas import OfferState
from exchange.market.core.schemas import Id, JobView, Page

router = APIRouter(tags=["Contingent sales"])

SellerOrAdminCall = Annotated[Call, Depends(call_by("publisher", "admin"))]


@router.post("/periods/{period_id}/contingent-sales", status_code=201)
def open_contingent_sale(call: PublisherCall, period_id: Id, new: NewSale | None = None) -> SaleView:
    """Offer the traffic that your guaranteed bookings leave in this period."""
    outlook = sales.forecast_outlook(call.exchange, call.caller, period_id)
    return call.commit(lambda db: sales.open_sale(db, call.caller, period_id, new or NewSale(), outlook))


@router.get("/contingent-sales")
def list_contingent_sales(
    call: AnyCall, paging: PagingQuery, period_id: Id | None = None, state: SaleState | None = None
) -> Page[SaleView]:
    with call.read() as db:
        return sales.list_sales(db, call.caller, paging, period_id, state)


@router.get("/contingent-sales/{sale_id}")
def get_contingent_sale(call: AnyCall, sale_id: Id) -> SaleView:
    with call.read() as db:
        return sales.get_sale(db, call.caller, sale_id)


@router.post("/contingent-sales/{sale_id}/close", status_code=202)
def close_contingent_sale(call: SellerOrAdminCall, sale_id: Id) -> JobView:
    """Stop taking valuations, and make each buyer an offer."""
    return call.commit(lambda db: sales.start_closing(call.exchange, db, call.caller, sale_id))


@router.post("/contingent-sales/{sale_id}/cancel")
def cancel_contingent_sale(call: SellerOrAdminCall, sale_id: Id) -> SaleView:
    """Call off a sale that has not made its offers."""
    return call.commit(lambda db: sales.cancel_sale(db, call.caller, sale_id))


@router.put("/contingent-sales/{sale_id}/valuation")
def submit_valuation(call: AdvertiserCall, sale_id: Id, new: NewValuation) -> ValuationView:
    """Say what impressions are worth to you, in place of what you said before. It is sealed, and does not bind you."""
    checked = valuations.check_valuation(call.exchange, call.caller, sale_id, new)
    return call.commit(lambda db: valuations.submit_valuation(db, call.caller, checked))


@router.get("/contingent-sales/{sale_id}/valuation")
def get_valuation(call: AdvertiserCall, sale_id: Id) -> ValuationView:
    with call.read() as db:
        return valuations.get_valuation(db, call.caller, sale_id)


@router.delete("/contingent-sales/{sale_id}/valuation", status_code=204)
def withdraw_valuation(call: AdvertiserCall, sale_id: Id) -> None:
    call.exchange.database.write(lambda db: valuations.withdraw_valuation(db, call.caller, sale_id))


@router.get("/contingent-offers")
def list_contingent_offers(
    call: AdvertiserCall, paging: PagingQuery, sale_id: Id | None = None, state: OfferState | None = None
) -> Page[ContingentOfferView]:
    expire_offers(call.exchange)
    with call.read() as db:
        return offers.list_offers(db, call.caller, paging, sale_id, state)


@router.get("/contingent-offers/{offer_id}")
def get_contingent_offer(call: AdvertiserCall, offer_id: Id) -> ContingentOfferView:
    with call.read() as db:
        return offers.get_offer(db, call.caller, offer_id)


@router.post("/contingent-offers/{offer_id}/accept")
def accept_contingent_offer(call: AdvertiserCall, offer_id: Id) -> ContingentContractView:
    """Be bound by the offer's rule. Accepting again answers with the same contract."""
    return call.commit(lambda db: offers.accept_offer(db, call.caller, offer_id))


@router.post("/contingent-offers/{offer_id}/decline")
def decline_contingent_offer(call: AdvertiserCall, offer_id: Id) -> ContingentOfferView:
    """Leave the sale. The others are served and billed as if you had never taken part."""
    return call.commit(lambda db: offers.decline_offer(call.exchange, db, call.caller, offer_id))


@router.get("/contingent-contracts")
def list_contingent_contracts(
    call: AnyCall, paging: PagingQuery, period_id: Id | None = None, sale_id: Id | None = None
) -> Page[ContingentContractView]:
    with call.read() as db:
        return contracts.list_contracts(db, call.caller, paging, period_id, sale_id)


@router.get("/contingent-contracts/{contract_id}")
def get_contingent_contract(call: AnyCall, contract_id: Id) -> ContingentContractView:
    with call.read() as db:
        return contracts.get_contract(db, call.caller, contract_id)
