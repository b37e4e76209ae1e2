"""A change to a campaign, with what follows for serving when it is paused or resumed."""

from sqlalchemy.orm import Session

from exchange.market.blocks.ads import publishers_of_campaign
from exchange.market.campaigns import service
from exchange.market.campaigns.schemas import CampaignChange, CampaignView
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.serving_changes import serving_changed
from exchange.market.plans.schedule import request_plan


def change_campaign(
    exchange: Exchange, db: Session, caller: Caller, campaign_id: str, change: CampaignChange
) -> CampaignView:
    campaign = service.change_campaign(db, caller, campaign_id, change)
    if change.paused is not None:
        for publisher_id in publishers_of_campaign(db, campaign.id):
            request_plan(exchange, db, publisher_id)
        serving_changed(exchange, db)
    return service.campaign_view(campaign)
