"""Building demand, and buying at once in a continuous period."""

from typing import Any

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.pages.prices import asked_statement
from exchange.console.routing import Pages
from exchange.console.visit import Done, Visit
from exchange.console.wording import money
from exchange.engine.targeting.scope import Flight
from exchange.engine.targeting.statements import statement_json
from exchange.errors import InvalidInput
from exchange.infra.money import from_micros
from exchange.market.campaigns import demand
from exchange.market.campaigns.lines import stored_lines, total_micros
from exchange.market.campaigns.schemas import NewDemand
from exchange.market.campaigns.service import campaign_view, find_campaign
from exchange.market.guaranteed import purchases
from exchange.market.guaranteed.contracts import sold_lines
from exchange.market.guaranteed.schemas import NewPurchase
from exchange.market.periods.service import find_period, get_period

pages = Pages()

_NO_TERMS = {"budget": None, "max_cpm": None, "goal": "budget", "min_impressions": None, "firm": False}


@pages.get("/campaigns/{campaign_id}/demand", "advertiser")
def demand_page(visit: Visit, campaign_id: str) -> Response:
    with visit.read() as db:
        campaign = campaign_view(find_campaign(db, visit.caller, campaign_id))
        earlier = demand.list_demand(db, visit.caller, campaign_id, visit.paging()).data
    periods = [period for period in visit.periods() if period.trading]
    if not periods:
        return visit.page("no_period.html", title="Request impressions")
    wanted = visit.posted.text("period_id") or visit.query("period")
    known = any(period.id == wanted for period in periods)
    period = visit.chosen_period(periods) if known or not wanted else periods[0]
    assert period
    # A request usually repeats the last one, and answering at new prices is what reveals preferences.
    last = next((d for d in earlier if d.state == "open" and d.period_id == period.id), next(iter(earlier), None))
    saved: dict[str, Any] = {"lines": []}
    if last:
        saved = last.model_dump(mode="json", include={"lines", "max_cpm", "goal", "min_impressions"})
    if visit.query("targeting"):
        targeting = statement_json(asked_statement(visit))
        if all(line["targeting"] != targeting for line in saved["lines"]):
            saved["lines"].append({"targeting": targeting})
    saved |= {"period_id": period.id, "firm": period.firm_only}
    return visit.page("campaigns/demand.html", campaign=campaign, periods=periods, saved=saved, last=last)


@pages.post("/campaigns/{campaign_id}/demand", "advertiser", page=demand_page)
def submit_demand(visit: Visit, campaign_id: str) -> Response:
    priced = demand.price_demand(visit.exchange, visit.caller, campaign_id, visit.posted.read(NewDemand))

    def submit(db: Session) -> Done:
        submitted = demand.submit_demand(db, visit.caller, priced)
        budget = money(submitted.budget, visit.exchange.settings.currency)
        periodic = find_period(db, submitted.period_id).mode == "periodic"
        answer = "a contract" if submitted.firm else "an offer"
        then = f"The next clearing answers it with {answer}." if periodic else "It guides prices, and books nothing."
        message = f"Your request for {'up to ' if submitted.goal == 'impressions' else ''}{budget} is in. {then}"
        return Done(location=f"/campaigns/{campaign_id}", message=message, warnings=submitted.warnings)

    return visit.commit(submit)


@pages.post("/campaigns/{campaign_id}/review", "advertiser", page=demand_page)
def review_purchase(visit: Visit, campaign_id: str) -> Response:
    """Nothing is bought yet. The prices on this page go into its form, and the purchase never pays more."""
    asked = visit.posted.read(NewDemand, {"lines": []}, **_NO_TERMS)
    priced = demand.price_demand(visit.exchange, visit.caller, campaign_id, asked)
    for position, line in enumerate(priced.lines):
        if line.cpm_micros is None:
            raise InvalidInput("No stock in this period matches this audience", field=f"lines[{position}].targeting")
    with visit.read() as db:
        campaign = campaign_view(find_campaign(db, visit.caller, campaign_id))
        period = get_period(visit.exchange, db, asked.period_id)
    lines = purchases.price_purchase(visit.exchange, campaign_id, period.id, priced.lines)
    return visit.page(
        "campaigns/review.html",
        campaign=campaign,
        period=period,
        version=priced.rate_card_version,
        lines=list(
            zip(
                sold_lines(stored_lines(lines), Flight(period.starts_on, period.ends_on)),
                priced.availability,
                strict=True,
            )
        ),
        total=from_micros(total_micros(lines)),
    )


@pages.post("/campaigns/{campaign_id}/change", "advertiser", page=demand_page)
def change_lines(visit: Visit, campaign_id: str) -> Response:
    """Back from the review to the form, with the same lines."""
    visit.posted.form = f"/campaigns/{campaign_id}/demand"
    return demand_page(visit, campaign_id)


@pages.post("/campaigns/{campaign_id}/purchase", "advertiser", page=change_lines)
def purchase(visit: Visit, campaign_id: str) -> Response:
    priced = purchases.check_purchase(visit.exchange, visit.caller, campaign_id, visit.posted.read(NewPurchase))

    def buy(db: Session) -> Done:
        contract = purchases.purchase(visit.exchange, db, visit.caller, campaign_id, priced)
        return Done(location=f"/contracts/{contract.id}", message="Your purchase is booked.")

    return visit.commit(buy)
