"""A publisher's say on the creatives of the campaigns that it has contracts with."""

from functools import partial

from sqlalchemy import Select, select
from sqlalchemy.orm import Session, defer

from exchange.errors import Conflict, NotFound
from exchange.infra.ids import new_id
from exchange.market.blocks.ads import AdLabels, BlockList, partners, standings
from exchange.market.campaigns.tables import Campaign
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.core.serving_changes import serving_changed
from exchange.market.creatives.schemas import CreativeView, ReviewStatus
from exchange.market.creatives.service import creative_views
from exchange.market.creatives.tables import IN_ROTATION, Creative, Review
from exchange.market.events.feed import NewEvent, notify
from exchange.market.events.schemas import EventKind
from exchange.market.inventory.tables import Publisher


def list_for_review(
    db: Session, caller: Caller, paging: Paging, status: ReviewStatus | None = None
) -> Page[CreativeView]:
    running = _of_partners(caller).where(IN_ROTATION)
    if status:
        found = standings(db, db.get_one(Publisher, caller.id), db.scalars(running.options(defer(Creative.markup))))
        running = select(Creative).where(
            Creative.id.in_([c.id for c, review in found.items() if review.status == status])
        )
    return paging.page_at_once(db, running, Creative.id, partial(creative_views, db, caller))


def review_creative(
    exchange: Exchange, db: Session, caller: Caller, creative_id: str, reason: str | None
) -> CreativeView:
    """Reject it for a `reason`, or with None approve it. The same answer again changes nothing."""
    if (creative := db.scalar(_of_partners(caller).where(Creative.id == creative_id))) is None:
        raise NotFound("creative")
    campaign = db.get_one(Campaign, creative.campaign_id, with_for_update={"key_share": True})
    publisher = db.get_one(Publisher, caller.id)
    if reason is None and not BlockList.of(publisher.blocks).admit(AdLabels.of(creative)):
        raise Conflict("You block its landing domain or one of its categories. Lift that block first.")
    own = select(Review).where(Review.creative_id == creative.id, Review.publisher_id == caller.id)
    latest = db.scalar(own.order_by(Review.id.desc()).limit(1))
    if latest is None or latest.reason != reason:
        db.add(
            Review(
                id=new_id("rev"), creative_id=creative.id, publisher_id=caller.id, approved=not reason, reason=reason
            )
        )
        what = f"the {creative.width}x{creative.height} creative of {campaign.name}"
        kind: EventKind = "creative_rejected" if reason else "creative_approved"
        message = f"{publisher.name} rejected {what}: {reason}" if reason else f"{publisher.name} approved {what}."
        details = {"creative_id": creative.id, "campaign_id": campaign.id, "publisher_id": caller.id, "reason": reason}
        notify(db, [NewEvent(campaign.advertiser_id, kind, message, details)])
        serving_changed(exchange, db)
    return creative_views(db, caller, [creative])[0]


def _of_partners(caller: Caller) -> Select[Creative]:
    pairs = partners()
    return select(Creative).where(
        Creative.campaign_id.in_(select(pairs.c.campaign_id).filter_by(publisher_id=caller.id))
    )
