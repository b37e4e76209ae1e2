from typing import Annotated

from fastapi import APIRouter, Depends

from exchange.api.call import BuyerOrAdminCall, Call, PagingQuery, PublisherCall, call_by
from exchange.market.blocks import service
from exchange.market.blocks.schemas import AdvertiserView, BlocksView, NewBlocks, PublisherView
from exchange.market.core.schemas import Page

router = APIRouter(tags=["Who trades with whom"])

SellerOrAdminCall = Annotated[Call, Depends(call_by("publisher", "admin"))]


@router.get("/publishers")
def list_publishers(call: BuyerOrAdminCall, paging: PagingQuery) -> Page[PublisherView]:
    with call.read() as db:
        return service.list_publishers(call.exchange, db, paging)


@router.get("/advertisers")
def list_advertisers(call: SellerOrAdminCall, paging: PagingQuery) -> Page[AdvertiserView]:
    with call.read() as db:
        return service.list_advertisers(db, paging)


@router.get("/blocks")
def get_blocks(call: PublisherCall) -> BlocksView:
    with call.read() as db:
        return service.get_blocks(db, call.caller.id)


@router.put("/blocks")
def set_blocks(call: PublisherCall, new: NewBlocks) -> BlocksView:
    """Replace your blocks. Open offers of your stock to a buyer that is now blocked expire."""
    return call.commit(lambda db: service.set_blocks(call.exchange, db, call.caller.id, new))
