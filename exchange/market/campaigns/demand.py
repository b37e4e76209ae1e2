"""Demand: what a campaign would buy in a period, waiting for a clearing to answer it."""

from dataclasses import dataclass
from functools import cache

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.engine.stock.model import Availability
from exchange.engine.targeting.scope import at, during
from exchange.engine.targeting.statements import ANY
from exchange.errors import Conflict, InvalidInput, NotFound
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, optional_amount, optional_micros, to_micros
from exchange.infra.tables import JsonRows
from exchange.limits import MAX_AMOUNT
from exchange.market.accounts.credit import check_credit, lock_credit
from exchange.market.blocks.buyers import allowed_for_campaign
from exchange.market.campaigns.lines import (
    Line,
    cost_at_cap,
    line_views,
    require_impressions,
    stored_lines,
    total_micros,
    wanted_statements,
)
from exchange.market.campaigns.schemas import CheckedLine, DemandView, NewDemand, SubmittedDemand
from exchange.market.campaigns.service import check_filters, find_campaign
from exchange.market.campaigns.tables import Demand
from exchange.market.campaigns.utility import observe
from exchange.market.campaigns.warnings import demand_warnings, offered_before_warnings, quantity_warnings
from exchange.market.campaigns.what_if import would_buy
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.periods.flights import flight_in
from exchange.market.periods.service import keep_period, trading_period
from exchange.market.periods.tables import Period
from exchange.market.prices.quotes import open_avails
from exchange.market.stock.trades import prices_not_taken


@dataclass(frozen=True)
class PricedDemand:
    """A submission, checked and priced before its transaction begins."""

    campaign_id: str
    new: NewDemand
    lines: list[Line]
    stated_items: JsonRows | None
    availability: list[Availability]
    budget_micros: int
    rate_card_version: int
    warnings: list[str]


def price_demand(exchange: Exchange, caller: Caller, campaign_id: str, new: NewDemand) -> PricedDemand:
    with exchange.database.read() as db:
        campaign = find_campaign(db, caller, campaign_id)
        not_taken = prices_not_taken(db, new.period_id, caller.id).get(caller.id, {})
        allowed = allowed_for_campaign(db, campaign.id)
    avails = open_avails(exchange, new.period_id)
    _check_terms(avails.period, new)
    flight = flight_in(avails.period, new)
    statements = wanted_statements(avails, flight, new.lines or ())
    named = [during(ANY, flight), *statements, *not_taken]
    unsold, dearer = avails.unsold_for(named), avails.unsold_for(named, not_taken)
    quoted = cache(lambda statement: dearer.price(at(statement, allowed)))
    if new.lines is not None:
        lines = [Line(s, wanted.impressions, quoted(s)) for s, wanted in zip(statements, new.lines, strict=True)]
        require_impressions(new.lines)
        sought = [line for line in lines if line.impressions]
    elif new.budget is not None and campaign.utility is not None:
        chosen = would_buy(campaign, lambda item: quoted(during(item, flight)), to_micros(new.budget), None)
        lines = [line._replace(targeting=during(line.targeting, flight)) for line in chosen]
        sought = [line for line, item in zip(lines, campaign.utility["items"], strict=True) if item["weight"]]
    else:
        raise InvalidInput("are required, unless the campaign has a utility and you give a budget", field="lines")
    if all(line.cpm_micros is None for line in sought):
        raise InvalidInput("no stock in this period matches any of them", code="no_supply", field="lines")
    cost = total_micros(lines)
    if not cost:
        raise InvalidInput("is too small to buy one impression", field="budget")
    if new.goal == "impressions" and new.max_cpm:
        cost = cost_at_cap(lines, to_micros(new.max_cpm))
    if cost > to_micros(MAX_AMOUNT) and new.budget is None:
        raise InvalidInput(f"cost more than the limit of {MAX_AMOUNT:,}", field="lines")
    lines = [line._replace(targeting=at(line.targeting, allowed)) for line in lines]
    availability = [unsold.availability(line.targeting) for line in lines]
    budget_micros = optional_micros(new.budget) or cost
    if new.goal == "impressions":
        budget_micros = min(budget_micros, cost)
        warnings = quantity_warnings(unsold, lines, budget_micros, to_micros(new.max_cpm or 0))
    else:
        warnings = demand_warnings(unsold, lines, availability, budget_micros, optional_micros(new.max_cpm))
    warnings += offered_before_warnings(unsold, lines, not_taken)
    return PricedDemand(
        campaign_id=campaign.id,
        new=new,
        lines=lines,
        stated_items=campaign.stated_items if new.lines is None else None,
        availability=availability,
        budget_micros=budget_micros,
        rate_card_version=avails.period.rate_card_version,
        warnings=warnings,
    )


def _check_terms(period: Period, new: NewDemand) -> None:
    if new.goal == "impressions":
        for field in "lines", "max_cpm":
            if getattr(new, field) is None:
                raise InvalidInput("is required when the `goal` is impressions", field=field)
        if (new.min_impressions or 0) > sum(line.impressions for line in new.lines or ()):
            raise InvalidInput("is more than the lines ask for", field="min_impressions")
    if new.firm and period.mode == "continuous":
        raise InvalidInput(
            "does not apply in a continuous period, which makes no offers; purchase instead", field="firm"
        )
    if period.firm_only and not new.firm:
        raise InvalidInput("must be set, because this period admits only firm demand", field="firm")


def submit_demand(db: Session, caller: Caller, priced: PricedDemand, order_id: str | None = None) -> SubmittedDemand:
    keep_period(db, priced.new.period_id)
    account = lock_credit(db, caller.id)
    campaign = find_campaign(db, caller, priced.campaign_id, lock=True)
    period = trading_period(db, priced.new.period_id)
    earlier = Demand.campaign_id == campaign.id, Demand.period_id == period.id, Demand.state == "open"
    db.execute(update(Demand).where(*earlier).values(state="replaced"))
    demand = Demand(
        id=new_id("dem"),
        campaign_id=campaign.id,
        advertiser_id=caller.id,
        period_id=period.id,
        state="open",
        lines=stored_lines(priced.lines),
        stated_items=priced.stated_items,
        budget_micros=priced.budget_micros,
        max_cpm_micros=optional_micros(priced.new.max_cpm),
        goal=priced.new.goal,
        min_impressions=priced.new.min_impressions,
        firm=priced.new.firm,
        starts_on=priced.new.starts_on,
        ends_on=priced.new.ends_on,
        order_id=order_id,
        rate_card_version=priced.rate_card_version,
    )
    db.add(demand)
    check_credit(db, account)
    # Lines that the utility itself chose teach it nothing new, and fixed quantities are no answer to prices.
    if priced.new.lines is not None and demand.goal == "budget":
        observe(db, campaign, "demand", priced.lines)
    db.flush()
    view = demand_view(demand)
    checked = [
        CheckedLine(**dict(line), matched=found.matched, available=found.available)
        for line, found in zip(view.lines, priced.availability, strict=True)
    ]
    return SubmittedDemand(**dict(view) | {"lines": checked}, warnings=priced.warnings)


def withdraw_demand(db: Session, caller: Caller, campaign_id: str, demand_id: str) -> DemandView:
    campaign = find_campaign(db, caller, campaign_id)
    demand = caller.find(db, Demand, demand_id, Demand.advertiser_id, lock=True)
    if demand.campaign_id != campaign.id:
        raise NotFound("demand")
    if demand.state not in ("open", "withdrawn"):
        raise Conflict(f"Only open demand can be withdrawn, and this is {demand.state}.", code="demand_not_open")
    demand.state = "withdrawn"
    return demand_view(demand)


def list_demand(
    db: Session, caller: Caller, campaign_id: str, paging: Paging, period_id: str | None = None
) -> Page[DemandView]:
    check_filters(db, caller, period_id, campaign_id)
    query = select(Demand).where(Demand.campaign_id == campaign_id)
    return paging.page(db, where_given(query, (Demand.period_id, period_id)), Demand.id, demand_view)


def demand_view(demand: Demand) -> DemandView:
    return DemandView(
        id=demand.id,
        campaign_id=demand.campaign_id,
        period_id=demand.period_id,
        state=demand.state,
        lines=line_views(demand.lines),
        budget=from_micros(demand.budget_micros),
        max_cpm=optional_amount(demand.max_cpm_micros),
        goal=demand.goal,
        min_impressions=demand.min_impressions,
        firm=demand.firm,
        rate_card_version=demand.rate_card_version,
        created_at=demand.created_at,
        starts_on=demand.starts_on,
        ends_on=demand.ends_on,
        order_id=demand.order_id,
    )
