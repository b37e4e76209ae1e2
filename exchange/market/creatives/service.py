"""A campaign's ads. Their markup only ever leaves as a JSON string, so it cannot run in the exchange's origin."""

from html import escape

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.market.campaigns.service import find_campaign
from exchange.market.contingent.contracts import find_contract
from exchange.market.contracts.schemas import is_contingent
from exchange.market.contracts.tables import AnyContract
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.creatives.schemas import CreativeView, NewCreative
from exchange.market.creatives.tables import IN_ROTATION, Creative
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.bookings import find_booking
from exchange.market.guaranteed.tables import Contract

MAX_CREATIVES = 50


def add_creative(db: Session, caller: Caller, campaign_id: str, new: NewCreative) -> CreativeView:
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    if db.scalars(select(func.count()).where(Creative.campaign_id == campaign.id, IN_ROTATION)).one() >= MAX_CREATIVES:
        raise Conflict(f"A campaign may have {MAX_CREATIVES} creatives. Retire one first.", code="too_many_creatives")
    domain = (new.landing_url.host or "").removeprefix("www.").removesuffix(".")
    creative = Creative(id=new_id("crv"), campaign_id=campaign.id, landing_domain=domain, **new.model_dump(mode="json"))
    db.add(creative)
    db.flush()
    return creative_view(creative)


def retire_creative(db: Session, caller: Caller, campaign_id: str, creative_id: str) -> CreativeView:
    campaign, creative = find_campaign(db, caller, campaign_id, lock=True), db.get(Creative, creative_id)
    if creative is None or creative.campaign_id != campaign.id:
        raise NotFound("creative")
    if creative.retired_at is None:
        creative.retired_at = now()
        record_action(db, caller, "creative_retired", creative.id)
    return creative_view(creative)


def list_creatives(db: Session, caller: Caller, campaign_id: str, paging: Paging) -> Page[CreativeView]:
    own = select(Creative).where(Creative.campaign_id == find_campaign(db, caller, campaign_id).id)
    return paging.page(db, own, Creative.id, creative_view)


def list_booking_creatives(db: Session, caller: Caller, booking_id: str, paging: Paging) -> Page[CreativeView]:
    """The creatives in rotation for a booking or a contingent contract, which its publisher may see too."""
    contract: AnyContract
    if is_contingent(booking_id):
        contract = find_contract(db, caller, booking_id)
    else:
        contract = db.get_one(Contract, find_booking(db, caller, booking_id).contract_id)
    running = select(Creative).where(Creative.campaign_id == contract.campaign_id, IN_ROTATION)
    return paging.page(db, running, Creative.id, creative_view)


def creative_view(creative: Creative) -> CreativeView:
    stored = {field: getattr(creative, field) for field in CreativeView.model_fields}
    return CreativeView.model_validate(stored | {"markup": creative.markup or _image_markup(creative)})


def _image_markup(creative: Creative) -> str:
    image = f'<img src="{escape(creative.image_url or "")}" width="{creative.width}" height="{creative.height}" alt="">'
    return f'<a href="{escape(creative.landing_url)}" target="_blank" rel="noopener sponsored">{image}</a>'
