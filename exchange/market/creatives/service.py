"""A campaign's ads. Their markup only ever leaves as a JSON string, so it cannot run in the exchange's origin."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from html import escape

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.market.accounts.tables import Account
from exchange.market.blocks.ads import ask_for_approval, creatives_that_are, partners, publishers_of_campaign, standings
from exchange.market.campaigns.service import find_campaign
from exchange.market.campaigns.tables import Campaign
from exchange.market.contingent.contracts import find_contract
from exchange.market.contingent.tables import Sale
from exchange.market.contracts.schemas import is_contingent
from exchange.market.contracts.tables import AnyContract
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.core.serving_changes import serving_changed
from exchange.market.creatives.schemas import CreativeView, NewCreative, ServedCreative
from exchange.market.creatives.tables import IN_ROTATION, Creative
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.bookings import find_booking
from exchange.market.guaranteed.tables import Contract
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.flights import require_ordered

MAX_CREATIVES = 50


def add_creative(exchange: Exchange, db: Session, caller: Caller, campaign_id: str, new: NewCreative) -> CreativeView:
    require_ordered(new.starts_on, new.ends_on)
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    if db.scalars(select(func.count()).where(Creative.campaign_id == campaign.id, IN_ROTATION)).one() >= MAX_CREATIVES:
        raise Conflict(f"A campaign may have {MAX_CREATIVES} creatives. Retire one first.", code="too_many_creatives")
    domain = (new.landing_url.host or "").removeprefix("www.").removesuffix(".")
    fields = new.model_dump(mode="json") | {"starts_on": new.starts_on, "ends_on": new.ends_on}
    db.add(creative := Creative(id=new_id("crv"), campaign_id=campaign.id, landing_domain=domain, **fields))
    db.flush()
    ask_for_approval(db, campaign.id, publishers_of_campaign(db, campaign.id))
    serving_changed(exchange, db)
    return creative_views(db, caller, [creative])[0]


def retire_creative(
    exchange: Exchange, db: Session, caller: Caller, campaign_id: str, creative_id: str
) -> CreativeView:
    campaign, creative = find_campaign(db, caller, campaign_id, lock=True), db.get(Creative, creative_id)
    if creative is None or creative.campaign_id != campaign.id:
        raise NotFound("creative")
    if creative.retired_at is None:
        creative.retired_at = now()
        record_action(db, caller, "creative_retired", creative.id)
        serving_changed(exchange, db)
    return creative_views(db, caller, [creative])[0]


def list_creatives(db: Session, caller: Caller, campaign_id: str, paging: Paging) -> Page[CreativeView]:
    own = select(Creative).where(Creative.campaign_id == find_campaign(db, caller, campaign_id).id)
    return paging.page_at_once(db, own, Creative.id, partial(creative_views, db, caller))


def list_booking_creatives(db: Session, caller: Caller, booking_id: str, paging: Paging) -> Page[CreativeView]:
    """The creatives that the publisher of a booking or a contingent contract may show for it."""
    contract: AnyContract
    if is_contingent(booking_id):
        contract = find_contract(db, caller, booking_id)
        publisher_id = db.get_one(Sale, contract.sale_id).publisher_id
    else:
        booking = find_booking(db, caller, booking_id)
        contract, publisher_id = db.get_one(Contract, booking.contract_id), booking.publisher_id
    approved = creatives_that_are(db, "approved", db.get_one(Publisher, publisher_id), [contract.campaign_id])
    running = select(Creative).where(Creative.id.in_([creative.id for creative in approved]))
    return paging.page_at_once(db, running, Creative.id, partial(creative_views, db, caller))


def creative_views(db: Session, caller: Caller, creatives: Sequence[Creative]) -> list[CreativeView]:
    campaign_ids, pairs = {creative.campaign_id for creative in creatives}, partners()
    named = select(Campaign.id, Campaign.name, Account.name).join(Account).where(Campaign.id.in_(campaign_ids))
    names = {row[0]: {"campaign": row[1], "advertiser": row[2]} for row in db.execute(named)}
    trading = select(pairs.c.publisher_id, pairs.c.campaign_id).where(pairs.c.campaign_id.in_(campaign_ids))
    campaigns_at: dict[str, set[str]] = defaultdict(set)
    for publisher_id, campaign_id in db.execute(trading.distinct()):
        if caller.role != "publisher" or publisher_id == caller.id:
            campaigns_at[publisher_id].add(campaign_id)
    reviews = defaultdict(list)
    for publisher in db.scalars(select(Publisher).where(Publisher.id.in_(campaigns_at)).order_by(Publisher.id)).all():
        theirs = (creative for creative in creatives if creative.campaign_id in campaigns_at[publisher.id])
        for creative, review in standings(db, publisher, theirs).items():
            reviews[creative].append(review)
    return [
        CreativeView(
            **dict(served_creative(creative)),
            **names[creative.campaign_id],
            campaign_id=creative.campaign_id,
            created_at=creative.created_at,
            retired_at=creative.retired_at,
            starts_on=creative.starts_on,
            ends_on=creative.ends_on,
            reviews=reviews[creative],
        )
        for creative in creatives
    ]


def served_creative(creative: Creative) -> ServedCreative:
    stored = {field: getattr(creative, field) for field in ServedCreative.model_fields}
    return ServedCreative.model_validate(stored | {"markup": creative.markup or _image_markup(creative)})


def _image_markup(creative: Creative) -> str:
    image = f'<img src="{escape(creative.image_url or "")}" width="{creative.width}" height="{creative.height}" alt="">'
    return f'<a href="{escape(creative.landing_url)}" target="_blank" rel="noopener sponsored">{image}</a>'
