from fastapi import APIRouter

from exchange.api.call import AdvertiserCall, BuyerOrAdminCall, PagingQuery
from exchange.market.campaigns import demand, service, utility, what_if
from exchange.market.campaigns.schemas import (
    CampaignChange,
    CampaignView,
    DemandView,
    NewCampaign,
    NewDemand,
    PreviewRequest,
    PreviewView,
    StatedUtility,
    SubmittedDemand,
    UtilityView,
    WhatIfAnswer,
    WhatIfQuestion,
)
from exchange.market.campaigns.service import find_campaign
from exchange.market.core.schemas import Id, Page
from exchange.market.plans import pausing

router = APIRouter(tags=["Campaigns"])


@router.post("/campaigns", status_code=201)
def create_campaign(call: AdvertiserCall, new: NewCampaign) -> CampaignView:
    return call.commit(lambda db: service.create_campaign(db, call.caller, new))


@router.get("/campaigns")
def list_campaigns(call: BuyerOrAdminCall, paging: PagingQuery) -> Page[CampaignView]:
    with call.read() as db:
        return service.list_campaigns(db, call.caller, paging)


@router.get("/campaigns/{campaign_id}")
def get_campaign(call: BuyerOrAdminCall, campaign_id: Id) -> CampaignView:
    with call.read() as db:
        return service.campaign_view(find_campaign(db, call.caller, campaign_id))


@router.patch("/campaigns/{campaign_id}")
def change_campaign(call: AdvertiserCall, campaign_id: Id, change: CampaignChange) -> CampaignView:
    return call.commit(lambda db: pausing.change_campaign(call.exchange, db, call.caller, campaign_id, change))


@router.post("/campaigns/{campaign_id}/demand", status_code=201)
def submit_demand(call: AdvertiserCall, campaign_id: Id, new: NewDemand) -> SubmittedDemand:
    """Say what the campaign would buy at the prices in force. This replaces its open demand for the period."""
    priced = demand.price_demand(call.exchange, call.caller, campaign_id, new)
    return call.commit(lambda db: demand.submit_demand(db, call.caller, priced))


@router.get("/campaigns/{campaign_id}/demand")
def list_demand(
    call: BuyerOrAdminCall, campaign_id: Id, paging: PagingQuery, period_id: Id | None = None
) -> Page[DemandView]:
    with call.read() as db:
        return demand.list_demand(db, call.caller, campaign_id, paging, period_id)


@router.delete("/campaigns/{campaign_id}/demand/{demand_id}")
def withdraw_demand(call: AdvertiserCall, campaign_id: Id, demand_id: Id) -> DemandView:
    return call.commit(lambda db: demand.withdraw_demand(db, call.caller, campaign_id, demand_id))


@router.get("/campaigns/{campaign_id}/utility")
def get_utility(call: BuyerOrAdminCall, campaign_id: Id) -> UtilityView:
    with call.read() as db:
        return utility.utility_view(find_campaign(db, call.caller, campaign_id))


@router.put("/campaigns/{campaign_id}/utility")
def state_utility(call: AdvertiserCall, campaign_id: Id, stated: StatedUtility) -> UtilityView:
    """State rho and weights outright. Later demand with lines of its own replaces the weights, and rho stays."""
    return call.commit(lambda db: service.set_utility(call.exchange, db, call.caller, campaign_id, stated))


@router.delete("/campaigns/{campaign_id}/utility", status_code=204)
def retract_utility(call: AdvertiserCall, campaign_id: Id) -> None:
    """Drop what was stated, and go back to what the campaign's requests reveal."""
    call.exchange.database.write(
        lambda db: utility.state_utility(db, find_campaign(db, call.caller, campaign_id, lock=True), None)
    )


@router.get("/campaigns/{campaign_id}/what-if")
def get_what_if(call: AdvertiserCall, campaign_id: Id) -> WhatIfQuestion:
    """A price list for the campaign's last request, chosen to reveal how readily it moves money between lines."""
    with call.read() as db:
        return what_if.what_if_question(call.exchange, db, find_campaign(db, call.caller, campaign_id))


@router.post("/campaigns/{campaign_id}/what-if")
def answer_what_if(call: AdvertiserCall, campaign_id: Id, answer: WhatIfAnswer) -> UtilityView:
    return call.commit(
        lambda db: what_if.answer_what_if(db, find_campaign(db, call.caller, campaign_id, lock=True), answer)
    )


@router.post("/campaigns/{campaign_id}/previews")
def preview(call: AdvertiserCall, campaign_id: Id, asked: PreviewRequest) -> PreviewView:
    """What the campaign would buy at any prices."""
    with call.read() as db:
        campaign = find_campaign(db, call.caller, campaign_id)
    return call.answer(what_if.preview(call.exchange, campaign, asked))
