"""Prices that are not the market's: the question that reveals rho, and previews of what a campaign would buy."""

from collections.abc import Callable

import numpy as np
from sqlalchemy.orm import Session

from exchange.engine.demand import ces
from exchange.engine.demand.what_if import revealing_prices
from exchange.engine.targeting.scope import at
from exchange.engine.targeting.statements import Statement, describe, parse_statement, statement_json
from exchange.errors import Conflict, InvalidInput
from exchange.infra.money import from_micros, optional_micros, to_micros
from exchange.limits import MICROS
from exchange.market.blocks.buyers import allowed_for_campaign
from exchange.market.campaigns.lines import (
    Line,
    cpm_array,
    line_views,
    read_lines,
    require_impressions,
    stored_lines,
    total_micros,
)
from exchange.market.campaigns.schemas import (
    PreviewRequest,
    PreviewView,
    UtilityView,
    WhatIfAnswer,
    WhatIfLine,
    WhatIfQuestion,
)
from exchange.market.campaigns.tables import Campaign
from exchange.market.campaigns.utility import last_request, observe, utility_of, utility_view
from exchange.market.core.context import Exchange
from exchange.market.stock.avails import AvailsCache

# Whole impressions, rounded down, without losing one to a float's last digit.
_ROUNDING_SLACK = 1 + 1e-12


def what_if_question(exchange: Exchange, db: Session, campaign: Campaign) -> WhatIfQuestion:
    lines = _lines_to_ask_about(db, campaign)
    impressions = np.array([line.impressions for line in lines], float)
    asked = revealing_prices(cpm_array([line.cpm_micros for line in lines]), impressions, float(exchange.settings.tick))
    return WhatIfQuestion(
        budget=from_micros(total_micros(lines)),
        lines=[
            WhatIfLine(
                targeting=statement_json(line.targeting),
                cpm=from_micros(round(cpm * MICROS)),
                last_cpm=from_micros(line.cpm_micros or 0),
                last_impressions=line.impressions,
            )
            for line, cpm in zip(lines, asked.tolist(), strict=True)
        ],
    )


def answer_what_if(db: Session, campaign: Campaign, answer: WhatIfAnswer) -> UtilityView:
    asked = {line.targeting for line in _lines_to_ask_about(db, campaign)}
    for position, line in enumerate(answer.lines):
        if line.targeting not in asked or line.starts_on or line.ends_on:
            raise InvalidInput("is not a line of the question", field=f"lines[{position}].targeting")
    require_impressions(answer.lines)
    observe(
        db, campaign, "what_if", [Line(line.targeting, line.impressions, to_micros(line.cpm)) for line in answer.lines]
    )
    return utility_view(campaign)


def _lines_to_ask_about(db: Session, campaign: Campaign) -> list[Line]:
    request = last_request(db, campaign)
    lines = [line for line in read_lines(request.lines if request else []) if line.cpm_micros and line.impressions]
    if len(lines) < 2:
        detail = "The question is how you would move money between lines, so first submit demand with two or more."
        raise Conflict(detail, code="nothing_to_ask")
    return lines


def preview(exchange: Exchange, campaign: Campaign, asked: PreviewRequest) -> PreviewView:
    items = {parse_statement(item["targeting"]) for item in utility_of(campaign)["items"]}
    for position, price in enumerate(asked.prices):
        if price.targeting not in items:
            raise InvalidInput("is not an item of the campaign's utility", field=f"prices[{position}].targeting")
    given = {price.targeting: to_micros(price.cpm) for price in asked.prices}
    avails = exchange.shared(AvailsCache).current(asked.period_id) if asked.period_id else None

    with exchange.database.read() as db:
        allowed = allowed_for_campaign(db, campaign.id)

    def cpm_micros(item: Statement) -> int | None:
        if item in given:
            return given[item]
        if avails is None:
            raise InvalidInput(f"has no price for {describe(item)}; add one, or give a `period_id`", field="prices")
        return avails.unsold.price(at(item, allowed))

    lines = would_buy(campaign, cpm_micros, to_micros(asked.budget), optional_micros(asked.max_cpm))
    return PreviewView(lines=line_views(stored_lines(lines)), total=from_micros(total_micros(lines)))


def would_buy(
    campaign: Campaign, cpm_micros: Callable[[Statement], int | None], budget_micros: int, max_cpm_micros: int | None
) -> list[Line]:
    utility = utility_of(campaign)
    items = [parse_statement(item["targeting"]) for item in utility["items"]]
    prices = [cpm_micros(item) for item in items]
    weights = np.array([item["weight"] for item in utility["items"]])
    max_cpm = max_cpm_micros / MICROS if max_cpm_micros else None
    wanted = ces.demand(utility["rho"], weights, cpm_array(prices), budget_micros / MICROS, max_cpm)
    lines, left = [], budget_micros * 1_000
    for item, amount, price in zip(items, wanted.tolist(), prices, strict=True):
        impressions = min(int(amount * _ROUNDING_SLACK), left // price) if price else 0
        left -= impressions * (price or 0)
        lines.append(Line(item, impressions, price))
    return lines
