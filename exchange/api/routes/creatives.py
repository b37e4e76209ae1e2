from fastapi import APIRouter

from exchange.api.call import AdvertiserCall, AnyCall, BuyerOrAdminCall, PagingQuery, PublisherCall
from exchange.market.core.schemas import Id, Page
from exchange.market.creatives import reviews, service
from exchange.market.creatives.schemas import CreativeView, NewCreative, Rejection, ReviewStatus

router = APIRouter(tags=["Serving"])


@router.post("/campaigns/{campaign_id}/creatives", status_code=201)
def add_creative(call: AdvertiserCall, campaign_id: Id, new: NewCreative) -> CreativeView:
    return call.commit(lambda db: service.add_creative(call.exchange, db, call.caller, campaign_id, new))


@router.get("/campaigns/{campaign_id}/creatives")
def list_creatives(call: BuyerOrAdminCall, campaign_id: Id, paging: PagingQuery) -> Page[CreativeView]:
    with call.read() as db:
        return service.list_creatives(db, call.caller, campaign_id, paging)


@router.delete("/campaigns/{campaign_id}/creatives/{creative_id}")
def retire_creative(call: BuyerOrAdminCall, campaign_id: Id, creative_id: Id) -> CreativeView:
    return call.commit(lambda db: service.retire_creative(call.exchange, db, call.caller, campaign_id, creative_id))


@router.get("/bookings/{booking_id}/creatives")
def list_booking_creatives(call: AnyCall, booking_id: Id, paging: PagingQuery) -> Page[CreativeView]:
    with call.read() as db:
        return service.list_booking_creatives(db, call.caller, booking_id, paging)


@router.get("/creatives")
def list_creatives_for_review(
    call: PublisherCall, paging: PagingQuery, status: ReviewStatus | None = None
) -> Page[CreativeView]:
    """The creatives of the campaigns that you have active contracts with."""
    with call.read() as db:
        return reviews.list_for_review(db, call.caller, paging, status)


@router.post("/creatives/{creative_id}/approve")
def approve_creative(call: PublisherCall, creative_id: Id) -> CreativeView:
    return call.commit(lambda db: reviews.review_creative(call.exchange, db, call.caller, creative_id, None))


@router.post("/creatives/{creative_id}/reject")
def reject_creative(call: PublisherCall, creative_id: Id, rejection: Rejection) -> CreativeView:
    """It stops running on your sites within seconds."""
    return call.commit(
        lambda db: reviews.review_creative(call.exchange, db, call.caller, creative_id, rejection.reason)
    )
