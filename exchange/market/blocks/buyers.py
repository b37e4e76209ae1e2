"""Which publishers a buyer may buy from: those that it has chosen and that do not block it."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import Session, defer

from exchange.engine.targeting.scope import at, may_use, not_at, only_at
from exchange.engine.targeting.statements import ANY, Statement
from exchange.errors import Conflict
from exchange.infra.database import in_batches
from exchange.infra.tables import JsonObject
from exchange.market.blocks.ads import AdLabels, BlockList
from exchange.market.campaigns.tables import Campaign
from exchange.market.creatives.tables import IN_ROTATION, Creative
from exchange.market.inventory.tables import Publisher


def allowed_publishers(db: Session, campaign_ids: Collection[str]) -> defaultdict[str, Statement]:
    """By campaign, a statement for `scope.at`."""
    blocks, allowed = _blocks(db), defaultdict[str, Statement](lambda: ANY)
    columns = Campaign.id, Campaign.advertiser_id, Campaign.only_publishers, Campaign.except_publishers
    for batch in in_batches(sorted(campaign_ids)):
        ads = defaultdict(list)
        for creative in _creatives(db, blocks, Campaign.id.in_(batch)):
            ads[creative.campaign_id].append(creative)
        for campaign_id, advertiser_id, only, others in db.execute(select(*columns).where(Campaign.id.in_(batch))):
            barred = not_at([*(others or ()), *_blocking(blocks, advertiser_id, ads[campaign_id])])
            allowed[campaign_id] = at(only_at(only), barred) if only else barred
    return allowed


def allowed_for_campaign(db: Session, campaign_id: str) -> Statement:
    return allowed_publishers(db, [campaign_id])[campaign_id]


def require_allowed(db: Session, campaign_id: str, publisher_ids: Select[str]) -> None:
    """For an offer, since which the campaign may have chosen other publishers or changed its creatives."""
    allowed = allowed_for_campaign(db, campaign_id)
    if allowed != ANY and not all(may_use(allowed, publisher_id) for publisher_id in db.scalars(publisher_ids)):
        raise Conflict("The campaign can no longer buy from one of this offer's publishers.", code="offer_at_risk")


def allowed_for_advertiser(db: Session, advertiser_id: str) -> Statement:
    """Where no campaign is named, the creatives of all its campaigns count."""
    blocks = _blocks(db)
    return not_at(_blocking(blocks, advertiser_id, _creatives(db, blocks, Campaign.advertiser_id == advertiser_id)))


def _blocks(db: Session) -> dict[str, JsonObject]:
    saved = db.execute(select(Publisher.id, Publisher.blocks).where(Publisher.blocks.is_not(None)))
    return {publisher_id: blocks for publisher_id, blocks in saved if blocks}


def _creatives(db: Session, blocks: dict[str, JsonObject], which: ColumnElement[bool]) -> Sequence[Creative]:
    if not any(own["domains"] or own["categories"] for own in blocks.values()):
        return ()
    running = select(Creative).join(Campaign).where(which, IN_ROTATION)
    return db.scalars(running.options(defer(Creative.markup))).all()


def _blocking(blocks: dict[str, JsonObject], advertiser_id: str, creatives: Sequence[Creative]) -> list[str]:
    """A buyer that has creatives is blocked where all of them are."""
    ads = set(map(AdLabels.of, creatives))
    return [
        publisher_id
        for publisher_id, own in blocks.items()
        if advertiser_id in own["advertisers"] or (ads and not any(map(BlockList.of(own).admit, ads)))
    ]
