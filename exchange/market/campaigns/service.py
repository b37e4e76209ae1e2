from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.errors import InvalidInput
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.market.accounts.tables import Account
from exchange.market.blocks.ads import publishers_of_campaign
from exchange.market.blocks.service import require_accounts
from exchange.market.campaigns.schemas import (
    CampaignChange,
    CampaignView,
    NewCampaign,
    PublisherChoice,
    StatedUtility,
    UtilityView,
)
from exchange.market.campaigns.tables import Campaign, Pause
from exchange.market.campaigns.utility import state_utility, utility_view
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.feed import NewEvent, notify
from exchange.market.events.schemas import EventKind
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.periods.service import find_period


def create_campaign(db: Session, caller: Caller, new: NewCampaign) -> CampaignView:
    campaign = Campaign(id=new_id("cmp"), advertiser_id=caller.id, name=new.name)
    _choose_publishers(db, campaign, new)
    db.add(campaign)
    db.flush()
    return campaign_view(campaign)


def change_campaign(db: Session, caller: Caller, campaign_id: str, change: CampaignChange) -> Campaign:
    if change.model_fields_set & PublisherChoice.model_fields.keys():
        lock_stock(db)  # Or a clearing that is publishing could still sign it with a publisher that it has left.
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    campaign.name = change.name or campaign.name
    _choose_publishers(db, campaign, change)
    if change.paused is not None and change.paused != campaign.paused:
        _pause_or_resume(db, campaign)
    return campaign


def _choose_publishers(db: Session, campaign: Campaign, choice: PublisherChoice) -> None:
    if choice.only_publishers and choice.except_publishers:
        raise InvalidInput("cannot go with `only_publishers`", field="except_publishers")
    if choice.only_publishers or choice.except_publishers:
        campaign.only_publishers = campaign.except_publishers = None
    for name in PublisherChoice.model_fields.keys() & choice.model_fields_set:
        require_accounts(db, "publisher", account_ids := getattr(choice, name) or [], name)
        setattr(campaign, name, list(dict.fromkeys(account_ids)) or None)


def _pause_or_resume(db: Session, campaign: Campaign) -> None:
    campaign.paused = not campaign.paused
    if campaign.paused:
        db.add(Pause(id=new_id("pau"), campaign_id=campaign.id, paused_at=now()))
    else:
        db.execute(
            update(Pause).where(Pause.campaign_id == campaign.id, Pause.resumed_at.is_(None)).values(resumed_at=now())
        )
    kind: EventKind = "campaign_paused" if campaign.paused else "campaign_resumed"
    advertiser = db.get_one(Account, campaign.advertiser_id).name
    message = f"{advertiser} has {'paused' if campaign.paused else 'resumed'} {campaign.name}."
    readers = [campaign.advertiser_id, *publishers_of_campaign(db, campaign.id)]
    notify(db, [NewEvent(reader, kind, message, {"campaign_id": campaign.id}) for reader in readers])


def find_campaign(db: Session, caller: Caller, campaign_id: str, *, lock: bool = False) -> Campaign:
    return caller.find(db, Campaign, campaign_id, Campaign.advertiser_id, lock=lock)


def list_campaigns(db: Session, caller: Caller, paging: Paging) -> Page[CampaignView]:
    return paging.page(db, select(Campaign).where(caller.sees(Campaign.advertiser_id)), Campaign.id, campaign_view)


def set_utility(
    exchange: Exchange, db: Session, caller: Caller, campaign_id: str, stated: StatedUtility
) -> UtilityView:
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    catalogue = exchange.shared(Catalogues).current(db)
    items = [
        item.model_copy(update={"targeting": catalogue.checked(item.targeting, f"items[{position}].targeting")})
        for position, item in enumerate(stated.items)
    ]
    state_utility(db, campaign, stated.model_copy(update={"items": items}))
    return utility_view(campaign)


def campaign_view(campaign: Campaign) -> CampaignView:
    return CampaignView.model_validate(campaign, from_attributes=True)


def check_filters(db: Session, caller: Caller, period_id: str | None, campaign_id: str | None = None) -> None:
    """A filter that names what the caller cannot see is refused, since an empty list would look like an answer."""
    if period_id:
        find_period(db, period_id)
    if campaign_id:
        find_campaign(db, caller, campaign_id)
