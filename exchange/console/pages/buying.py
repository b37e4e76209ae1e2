"""The request form: asking for impressions, or buying them at once in continuous periods."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from pydantic import Field
from sqlalchemy.orm import Session
from starlette.responses import JSONResponse, Response

from exchange.console.ordering import Days, ReviewedPart, parts_of, priced_purchase, priced_request, reviewed
from exchange.console.pages.prices import asked_days, asked_statement, live_fault
from exchange.console.routing import MENDABLE, Pages
from exchange.console.visit import Done, Visit
from exchange.console.wording import audience, days, exact_money, joined, money
from exchange.engine.targeting.statements import statement_json
from exchange.errors import Conflict, InvalidInput
from exchange.market.campaigns import demand
from exchange.market.campaigns.schemas import DemandView, Lines, LineView, WantedLine
from exchange.market.campaigns.service import campaign_view, find_campaign
from exchange.market.core.schemas import Body, Id, PositiveCpm
from exchange.market.guaranteed.orders import PricedOrder, place_order
from exchange.market.guaranteed.purchases import check_purchase
from exchange.market.periods.flights import first_day_on_sale
from exchange.market.periods.schemas import PeriodView

pages = Pages()


class _Purchase(Days):
    """What the review carries of the form."""

    lines: Lines[WantedLine]
    max_cpm: PositiveCpm | None = None


class _ShownPart(Body):
    period_id: Id
    rate_card_version: int = Field(ge=0)
    prices: list[PositiveCpm]


class _Shown(Body):
    shown: list[_ShownPart]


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
    saved = _repeating(last, period) | asked_days(visit).model_dump(include={"starts_on", "ends_on"}, exclude_none=True)
    if visit.query("targeting"):
        targeting = statement_json(asked_statement(visit))
        if all(line["targeting"] != targeting for line in saved["lines"]):
            saved["lines"].append({"targeting": targeting})
    with suppress(InvalidInput):  # The period is named only where its days alone would lead to another.
        parts = parts_of(visit, Days(starts_on=saved["starts_on"], ends_on=saved["ends_on"]))
        if all(found.id != period.id for found, _ in parts):
            saved["period_id"] = period.id
    on_sale = [(each, first_day_on_sale(each)) for each in reversed(periods)]
    return visit.page("campaigns/demand.html", campaign=campaign, periods=on_sale, saved=saved, last=last)


def _repeating(last: DemandView | None, period: PeriodView) -> dict[str, Any]:
    first = first_day_on_sale(period)
    saved: dict[str, Any] = {"lines": [], "starts_on": first, "ends_on": period.ends_on, "firm": period.firm_only}
    if last is None:
        return saved
    saved |= last.model_dump(mode="json", include={"max_cpm", "goal", "min_impressions"})

    def days_left(dated: DemandView | LineView) -> dict[str, date]:
        return {"starts_on": max(dated.starts_on or first, first), "ends_on": dated.ends_on or period.ends_on}

    if keeps_days := last.period_id == period.id and (last.ends_on or first) >= first:
        saved |= days_left(last)
    for line in last.lines:
        row = line.model_dump(mode="json", include={"targeting", "impressions"})
        if keeps_days and days_left(line) != days_left(last):
            row |= days_left(line)
        saved["lines"].append(row)
    return saved


@pages.get("/live/days", "advertiser")
def live_days(visit: Visit) -> Response:
    """How the form's days are sold, which decides the terms and buttons that it shows."""
    try:
        parts = parts_of(visit, asked_days(visit))
    except MENDABLE as error:
        return live_fault(visit, error)
    ways = {"periodic": "by offers", "continuous": "at once"}
    named = joined([f"{period.name} ({ways[period.mode]})" for period, _ in parts])
    split = " Each period gets a part, in proportion to its days." * (len(parts) > 1)
    if len({period.mode for period, _ in parts}) > 1:
        split += " A request books nothing on the days that sell at once, so buy those with an order of their own."
    return JSONResponse(
        {
            "mode": "continuous" if all(period.mode == "continuous" for period, _ in parts) else "periodic",
            "firm_only": any(period.firm_only for period, _ in parts),
            "text": f"Sold in {named}.{split}",
        }
    )


@pages.post("/campaigns/{campaign_id}/demand", "advertiser", page=demand_page)
def submit_demand(visit: Visit, campaign_id: str) -> Response:
    order = priced_request(visit, campaign_id)

    def submit(db: Session) -> Done:
        demands: Sequence[DemandView]
        if len(order.demands) == 1:
            submitted = demand.submit_demand(db, visit.caller, order.demands[0])
            demands, warnings = [submitted], submitted.warnings
        else:
            placed = place_order(visit.exchange, db, visit.caller, order)
            demands, warnings = placed.demands, placed.warnings
        message = _receipt(order, demands, visit.exchange.settings.currency)
        return Done(location=f"/campaigns/{campaign_id}", message=message, warnings=warnings)

    return visit.commit(submit)


def _receipt(order: PricedOrder, demands: Sequence[DemandView], currency: str) -> str:
    first, budget = demands[0], money(sum(each.budget for each in demands), currency)
    lead = f"Your request for {'up to ' if first.goal == 'impressions' else ''}{budget} is in"
    answer = "a contract" if first.firm else "an offer"
    guiding = [period.name for period in order.periods if period.mode == "continuous"]
    if len(demands) == 1:
        then = "It guides prices, and books nothing." if guiding else f"The next clearing answers it with {answer}."
        return f"{lead}. {then}"
    sentences = [f"{lead}, split between {joined([period.name for period in order.periods])}."]
    if len(guiding) < len(demands):
        sentences.append(f"Each period's next clearing answers its part with {answer}.")
    if guiding:
        sentences.append(f"In {joined(guiding)} it only guides prices, and books nothing.")
    return " ".join(sentences)


@pages.post("/campaigns/{campaign_id}/review", "advertiser", page=demand_page)
def review_purchase(visit: Visit, campaign_id: str) -> Response:
    """Nothing is bought yet. The prices on this page go into its form, and the purchase never pays more."""
    asked = visit.posted.read(_Purchase)
    parts = [reviewed(visit, campaign_id, priced) for priced in priced_purchase(visit, campaign_id).purchases]
    for part in parts:
        _require_prices(part, asked, visit.exchange.settings.currency)
    with visit.read() as db:
        campaign = campaign_view(find_campaign(db, visit.caller, campaign_id))
    lines = [line for part in parts for line in part.lines]
    return visit.page(
        "campaigns/review.html",
        campaign=campaign,
        asked=asked.model_dump(mode="json", exclude_none=True),
        dates=days(asked.starts_on or parts[0].period.starts_on, asked.ends_on or parts[-1].period.ends_on),
        parts=parts,
        total=sum(line.total for line in lines),
        is_short=any(line.available < line.impressions for line in lines),
    )


def _require_prices(part: ReviewedPart, asked: _Purchase, currency: str) -> None:
    for position, line in enumerate(part.lines):
        what = f"{audience(line.targeting)} in {part.period.name}"
        if line.cpm is None:
            field = f"lines[{position}].targeting" if len(part.lines) == len(asked.lines) else "lines"
            raise InvalidInput(f"No stock matches {what}", field=field)
        if line.impressions and asked.max_cpm and line.cpm > asked.max_cpm:
            raise InvalidInput(f"Is under the price of {what}, {exact_money(line.cpm, currency)}", field="max_cpm")


@pages.post("/campaigns/{campaign_id}/change", "advertiser", page=demand_page)
def change_lines(visit: Visit, campaign_id: str) -> Response:
    """Back from the review to the form, with the same order."""
    visit.posted.form = f"/campaigns/{campaign_id}/demand"
    return demand_page(visit, campaign_id)


@pages.post("/campaigns/{campaign_id}/purchase", "advertiser", page=change_lines)
def purchase(visit: Visit, campaign_id: str) -> Response:
    order = _at_shown_prices(visit, priced_purchase(visit, campaign_id), visit.posted.read(_Shown).shown)

    def buy(db: Session) -> Done:
        first, *others = place_order(visit.exchange, db, visit.caller, order).contracts
        if others:
            names = joined([period.name for period in order.periods])
            return Done(location="/contracts", message=f"Your purchase is booked, with a contract each for {names}.")
        return Done(location=f"/contracts/{first.id}", message="Your purchase is booked.")

    return visit.commit(buy)


def _at_shown_prices(visit: Visit, order: PricedOrder, shown: Sequence[_ShownPart]) -> PricedOrder:
    """An order has one highest price, and the review promised each line its own."""
    split = [(priced.new.period_id, len(priced.new.lines)) for priced in order.purchases]
    if split != [(part.period_id, len(part.prices)) for part in shown]:
        raise Conflict("The periods that sell these days have changed. Nothing was bought, so review it again.")
    purchases = []
    for priced, part in zip(order.purchases, shown, strict=True):
        lines = [line.model_copy(update={"cpm": cpm}) for line, cpm in zip(priced.new.lines, part.prices, strict=True)]
        capped = priced.new.model_copy(update={"lines": lines, "rate_card_version": part.rate_card_version})
        purchases.append(check_purchase(visit.exchange, visit.caller, order.campaign_id, capped))
    return replace(order, purchases=purchases)
