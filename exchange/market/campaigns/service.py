from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.ids import new_id
from exchange.market.campaigns.schemas import CampaignView, NewCampaign, StatedUtility, UtilityView
from exchange.market.campaigns.tables import Campaign
from exchange.market.campaigns.utility import state_utility, utility_view
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.periods.service import find_period


def create_campaign(db: Session, caller: Caller, new: NewCampaign) -> CampaignView:
    campaign = Campaign(id=new_id("cmp"), advertiser_id=caller.id, name=new.name)
    db.add(campaign)
    db.flush()
    return campaign_view(campaign)


def find_campaign(db: Session, caller: Caller, campaign_id: str, *, lock: bool = False) -> Campaign:
    return caller.find(db, Campaign, campaign_id, Campaign.advertiser_id, lock=lock)


def list_campaigns(db: Session, caller: Caller, paging: Paging) -> Page[CampaignView]:
    return paging.page(db, select(Campaign).where(caller.sees(Campaign.advertiser_id)), Campaign.id, campaign_view)


def set_utility(
    exchange: Exchange, db: Session, caller: Caller, campaign_id: str, stated: StatedUtility
) -> UtilityView:
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    catalogue = exchange.shared(Catalogues).current(db)
    for position, item in enumerate(stated.items):
        catalogue.check(item.targeting, f"items[{position}].targeting")
    state_utility(db, campaign, stated)
    return utility_view(campaign)


def campaign_view(campaign: Campaign) -> CampaignView:
    return CampaignView.model_validate(campaign, from_attributes=True)


def check_filters(db: Session, caller: Caller, period_id: str | None, campaign_id: str | None = None) -> None:
    """A filter that names what the caller cannot see is refused, since an empty list would look like an answer."""
    if period_id:
        find_period(db, period_id)
    if campaign_id:
        find_campaign(db, caller, campaign_id)
