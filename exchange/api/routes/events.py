from typing import Annotated

from fastapi import APIRouter, Query

from exchange.api.call import AdminCall, AnyCall, PagingQuery
from exchange.market.core.paging import MAX_PAGE
from exchange.market.core.schemas import Page
from exchange.market.events import feed, trail
from exchange.market.events.schemas import AdminActionView, EventView

router = APIRouter(tags=["Events"])


@router.get("/events")
def list_events(
    call: AnyCall,
    cursor: Annotated[int | None, Query(ge=0, le=2**62, description="The last event's `number` that you saw.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    newest_first: bool = False,
) -> Page[EventView]:
    return feed.read_feed(call.exchange, call.caller.id, cursor, limit, newest_first)


@router.get("/admin-actions")
def list_admin_actions(call: AdminCall, paging: PagingQuery) -> Page[AdminActionView]:
    with call.read() as db:
        return trail.list_actions(db, paging)
