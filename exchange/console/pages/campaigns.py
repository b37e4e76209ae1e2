"""Campaigns, with their preferences and creatives."""

from contextlib import suppress

from sqlalchemy.orm import Session
from starlette.responses import HTMLResponse, Response

from exchange.console.protection import CREATIVE_HEADERS
from exchange.console.rendering import url
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ALL_NEWEST_FIRST, Done, Visit
from exchange.errors import Conflict, NotFound
from exchange.market.campaigns import demand, service, utility, what_if
from exchange.market.campaigns.schemas import NewCampaign, WhatIfAnswer
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.creatives import service as creatives
from exchange.market.creatives.schemas import CreativeView, NewCreative
from exchange.market.guaranteed.offers import list_offers
from exchange.market.reports.names import names_in
from exchange.market.reports.totals import totals_by_campaign

pages = Pages()

_RECENT = Paging(limit=10, newest_first=True)


@pages.get("/campaigns", "advertiser")
def campaigns_page(visit: Visit) -> Response:
    with visit.read() as db:
        campaigns = service.list_campaigns(db, visit.caller, visit.paging())
        totals = totals_by_campaign(db, visit.caller)
    return visit.page("campaigns/list.html", campaigns=campaigns, totals=totals)


@pages.post("/campaigns", "advertiser", page=campaigns_page)
def create_campaign(visit: Visit) -> Response:
    new = visit.posted.read(NewCampaign)

    def create(db: Session) -> Done:
        page = f"/campaigns/{service.create_campaign(db, visit.caller, new).id}"
        if targeting := visit.posted.text("audience"):
            page = url(f"{page}/demand", targeting=targeting, period=visit.posted.text("period"))
        return Done(location=page, message="The campaign is ready.")

    return visit.commit(create)


@pages.get("/campaigns/{campaign_id}", "advertiser", "admin")
def campaign_page(visit: Visit, campaign_id: str, **_: str) -> Response:
    with visit.read() as db:
        campaign = service.find_campaign(db, visit.caller, campaign_id)
        demands = demand.list_demand(db, visit.caller, campaign_id, _RECENT).data
        offers = list_offers(db, visit.caller, _RECENT, campaign_id=campaign_id).data
        question = None
        with suppress(Conflict):
            question = what_if.what_if_question(visit.exchange, db, campaign)
        context = {
            "campaign": service.campaign_view(campaign),
            "utility": utility.utility_view(campaign) if campaign.utility else None,
            "creatives": creatives.list_creatives(db, visit.caller, campaign_id, ALL_NEWEST_FIRST).data,
            "totals": totals_by_campaign(db, visit.caller)[campaign.id],
            "names": names_in(db, [campaign, *demands, *offers]),
        }
    return visit.page("campaigns/campaign.html", demands=demands, offers=offers, question=question, **context)


@pages.post("/campaigns/{campaign_id}/demand/{demand_id}/withdraw", "advertiser", page=campaign_page)
def withdraw_demand(visit: Visit, campaign_id: str, demand_id: str) -> Response:
    return visit.act(
        lambda db: demand.withdraw_demand(db, visit.caller, campaign_id, demand_id),
        f"/campaigns/{campaign_id}",
        "Your request is withdrawn.",
    )


@pages.get("/campaigns/{campaign_id}/what-if", "advertiser")
def what_if_page(visit: Visit, campaign_id: str) -> Response:
    with visit.read() as db:
        campaign = service.find_campaign(db, visit.caller, campaign_id)
        question = what_if.what_if_question(visit.exchange, db, campaign)
    return visit.page("campaigns/what_if.html", campaign=service.campaign_view(campaign), question=question)


@pages.post("/campaigns/{campaign_id}/what-if", "advertiser", page=what_if_page)
def answer_what_if(visit: Visit, campaign_id: str) -> Response:
    answer = visit.posted.read(WhatIfAnswer)
    return visit.act(
        lambda db: what_if.answer_what_if(db, service.find_campaign(db, visit.caller, campaign_id, lock=True), answer),
        f"/campaigns/{campaign_id}",
        "Thank you. Your preferences now take your answer into account.",
    )


@pages.get("/campaigns/{campaign_id}/creatives", "advertiser")
def new_creative_page(visit: Visit, campaign_id: str) -> Response:
    with visit.read() as db:
        campaign = service.campaign_view(service.find_campaign(db, visit.caller, campaign_id))
    return visit.page("campaigns/new_creative.html", campaign=campaign)


@pages.post("/campaigns/{campaign_id}/creatives", "advertiser", page=new_creative_page)
def add_creative(visit: Visit, campaign_id: str) -> Response:
    new = visit.posted.read(NewCreative, categories=visit.posted.text("categories").replace(",", " ").split())
    return visit.act(
        lambda db: creatives.add_creative(visit.exchange, db, visit.caller, campaign_id, new),
        f"/campaigns/{campaign_id}",
        "The creative is in rotation.",
    )


@pages.post("/campaigns/{campaign_id}/creatives/{creative_id}/retire", "advertiser", "admin", page=campaign_page)
def retire_creative(visit: Visit, campaign_id: str, creative_id: str) -> Response:
    return visit.act(
        lambda db: creatives.retire_creative(visit.exchange, db, visit.caller, campaign_id, creative_id),
        f"/campaigns/{campaign_id}",
        "The creative is retired.",
    )


@pages.get("/campaigns/{campaign_id}/creatives/{creative_id}", "advertiser", "admin")
def preview_creative(visit: Visit, campaign_id: str, creative_id: str) -> Response:
    with visit.read() as db:
        return _sandboxed(creatives.list_creatives(db, visit.caller, campaign_id, ALL_NEWEST_FIRST), creative_id)


@pages.get("/delivery/{booking_id}/creatives/{creative_id}", *ANYONE)
def preview_booking_creative(visit: Visit, booking_id: str, creative_id: str) -> Response:
    with visit.read() as db:
        return _sandboxed(creatives.list_booking_creatives(db, visit.caller, booking_id, ALL_NEWEST_FIRST), creative_id)


def _sandboxed(visible: Page[CreativeView], creative_id: str) -> Response:
    for creative in visible.data:
        if creative.id == creative_id:
            return HTMLResponse(f"<!doctype html><title>Creative</title>{creative.markup}", headers=CREATIVE_HEADERS)
    raise NotFound("creative")
