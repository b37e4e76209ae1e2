"""Campaigns, with their preferences and creatives."""

from contextlib import suppress
from functools import partial

from sqlalchemy.orm import Session
from starlette.responses import HTMLResponse, Response

from exchange.console.protection import CREATIVE_HEADERS
from exchange.console.rendering import url
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ALL_NEWEST_FIRST, Done, Visit, every
from exchange.errors import Conflict, InvalidInput, NotFound
from exchange.market.blocks.service import list_publishers
from exchange.market.campaigns import demand, service, utility, what_if
from exchange.market.campaigns.schemas import CampaignChange, NewCampaign, WhatIfAnswer
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.creatives import service as creatives
from exchange.market.creatives.schemas import CreativeView, NewCreative
from exchange.market.guaranteed.offers import list_offers
from exchange.market.plans.pausing import change_campaign
from exchange.market.reports.names import names_in, names_of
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
            when = {name: visit.posted.text(name) for name in ("period", "starts_on", "ends_on")}
            page = url(f"{page}/demand", targeting=targeting, **when)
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
            "names": names_in(db, [campaign, *demands, *offers])
            | names_of(db, campaign.only_publishers or campaign.except_publishers or ()),
        }
    return visit.page("campaigns/campaign.html", demands=demands, offers=offers, question=question, **context)


@pages.post("/campaigns/{campaign_id}/pause", "advertiser", page=campaign_page)
def pause_campaign(visit: Visit, campaign_id: str) -> Response:
    """Or resume it. The form says which, so that a stale page does not do the opposite."""
    if (paused := {"true": True, "false": False}.get(visit.posted.text("paused"))) is None:
        raise InvalidInput("Must be true or false", field="paused")
    message = "The campaign is paused. Its ads stop within seconds." if paused else "The campaign is running again."
    return _change(visit, campaign_id, CampaignChange(paused=paused), message)


@pages.get("/campaigns/{campaign_id}/settings", "advertiser")
def settings_page(visit: Visit, campaign_id: str) -> Response:
    with visit.read() as db:
        campaign = service.campaign_view(service.find_campaign(db, visit.caller, campaign_id))
        publishers = every(partial(list_publishers, visit.exchange, db))
    saved = {
        "name": campaign.name,
        "buy_from": "only" if campaign.only_publishers else "except",
        "publishers": campaign.only_publishers or campaign.except_publishers,
    }
    return visit.page("campaigns/settings.html", campaign=campaign, publishers=publishers, saved=saved)


@pages.post("/campaigns/{campaign_id}/settings", "advertiser", page=settings_page)
def save_settings(visit: Visit, campaign_id: str) -> Response:
    ticked, only = visit.posted.ticked("publishers"), visit.posted.text("buy_from") == "only"
    if only and not ticked:
        raise InvalidInput("Tick at least one publisher to buy from", field="publishers")
    lists = {"only_publishers": ticked if only else None, "except_publishers": None if only else ticked}
    change = CampaignChange.model_validate(lists | {"name": visit.posted.text("name")})
    return _change(visit, campaign_id, change, "The campaign is saved.")


def _change(visit: Visit, campaign_id: str, change: CampaignChange, message: str) -> Response:
    return visit.act(
        lambda db: change_campaign(visit.exchange, db, visit.caller, campaign_id, change),
        f"/campaigns/{campaign_id}",
        message,
    )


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
        "The creative is added.",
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
        visible = creatives.list_creatives(db, visit.caller, campaign_id, ALL_NEWEST_FIRST)
    return sandboxed(creative_in(visible, creative_id))


@pages.get("/delivery/{booking_id}/creatives/{creative_id}", *ANYONE)
def preview_booking_creative(visit: Visit, booking_id: str, creative_id: str) -> Response:
    with visit.read() as db:
        visible = creatives.list_booking_creatives(db, visit.caller, booking_id, ALL_NEWEST_FIRST)
    return sandboxed(creative_in(visible, creative_id))


def creative_in(visible: Page[CreativeView], creative_id: str) -> CreativeView:
    for creative in visible.data:
        if creative.id == creative_id:
            return creative
    raise NotFound("creative")


def sandboxed(creative: CreativeView) -> Response:
    return HTMLResponse(f"<!doctype html><title>Creative</title>{creative.markup}", headers=CREATIVE_HEADERS)
