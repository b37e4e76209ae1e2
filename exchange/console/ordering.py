"""The request form as the market takes it: demand or a purchase in one period, or an order across several."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from exchange.console.visit import Visit
from exchange.console.wording import cancellation
from exchange.engine.targeting.scope import Flight, audience_of
from exchange.engine.targeting.statements import StatementJson, statement_json
from exchange.errors import InvalidInput
from exchange.infra.money import cost_micros, from_micros, optional_amount
from exchange.limits import MAX_CPM
from exchange.market.campaigns.demand import price_demand
from exchange.market.campaigns.schemas import NewDemand, PricedLine
from exchange.market.core.schemas import Dated, Id, PublisherShare
from exchange.market.guaranteed.orders import PricedOrder, price_order
from exchange.market.guaranteed.purchases import PricedPurchase, check_purchase, preview_purchase
from exchange.market.guaranteed.schemas import NewOrder, NewPurchase, SoldFlight
from exchange.market.periods.flights import cancellation_terms, first_day_on_sale, flight_in, periods_for
from exchange.market.periods.service import trading_period
from exchange.market.periods.tables import Period

# A purchase is priced with no limit, so that the buyer learns the price even where it is too high.
_NO_LIMIT = Decimal(MAX_CPM)
_PURCHASE = {"purchase": True, "max_cpm": _NO_LIMIT, "goal": "impressions", "budget": None, "firm": False}


class Days(Dated):
    period_id: Id | None = None
    """Needed only where periods share days."""


@dataclass(frozen=True)
class ReviewedLine:
    targeting: StatementJson
    impressions: int
    available: int
    cpm: Decimal | None
    total: Decimal
    flights: list[SoldFlight]


@dataclass
class ReviewedPart:
    """What one period's contract would be."""

    period: Period
    rate_card_version: int
    lines: list[ReviewedLine] = field(default_factory=list)
    publishers: list[PublisherShare] = field(default_factory=list)
    cancellation: str = ""


def parts_of(visit: Visit, days: Days, *, purchase: bool = False) -> list[tuple[Period, Flight]]:
    with visit.read() as db:
        if days.period_id:
            period = trading_period(db, days.period_id)
            flight_in(period, days)  # It refuses days that the period does not sell.
            return [(period, Flight(days.starts_on or period.starts_on, days.ends_on or period.ends_on))]
        if days.starts_on and days.ends_on:
            return periods_for(db, Flight(days.starts_on, days.ends_on), purchase=purchase)
    raise InvalidInput("Enter a date", field="ends_on" if days.starts_on else "starts_on")


def priced_request(visit: Visit, campaign_id: str) -> PricedOrder:
    (period, flight), *later = parts_of(visit, visit.posted.read(Days))
    if not later:
        new = visit.posted.read(NewDemand, period_id=period.id, **flight._asdict())
        return PricedOrder(campaign_id, [price_demand(visit.exchange, visit.caller, campaign_id, new)], [], [period])
    if visit.posted.text("min_impressions"):
        raise InvalidInput("Applies only to days that are all in one period", field="min_impressions")
    return price_order(visit.exchange, visit.caller, campaign_id, visit.posted.read(NewOrder, purchase=False))


def priced_purchase(visit: Visit, campaign_id: str) -> PricedOrder:
    (period, flight), *later = parts_of(visit, visit.posted.read(Days), purchase=True)
    given: dict[str, Any] = _PURCHASE | ({} if later else flight._asdict())
    asked = visit.posted.read(NewOrder, **given)
    if later:
        return price_order(visit.exchange, visit.caller, campaign_id, asked)
    lines = [PricedLine.model_construct(**dict(line), cpm=_NO_LIMIT) for line in asked.lines]
    terms: dict[str, Any] = {"period_id": period.id, "rate_card_version": period.rate_card_version, **flight._asdict()}
    bought = check_purchase(
        visit.exchange, visit.caller, campaign_id, NewPurchase.model_construct(lines=lines, **terms)
    )
    return PricedOrder(campaign_id, [], [bought], [period])


def reviewed(visit: Visit, campaign_id: str, priced: PricedPurchase) -> ReviewedPart:
    """The prices, days and publishers that the purchase would get now."""
    avails, allotments = preview_purchase(visit.exchange, campaign_id, priced)
    part, first_day = ReviewedPart(avails.period, priced.new.rate_card_version), first_day_on_sale(avails.period)
    by_publisher: Counter[str] = Counter()
    for asked, line in zip(priced.new.lines, allotments, strict=True):
        for place, size in line.impressions.items():
            by_publisher[place.publisher_id] += size
        part.lines.append(
            ReviewedLine(
                statement_json(audience_of(line.targeting)),
                asked.impressions,
                sum(line.impressions.values()),
                optional_amount(line.cpm_micros or None),
                from_micros(cost_micros(asked.impressions, line.cpm_micros)),
                [SoldFlight(**flight) for flight in line.flights(first_day)],
            )
        )
    part.publishers = [
        PublisherShare(id=publisher_id, name=avails.publishers[publisher_id].publisher.name, impressions=size)
        for publisher_id, size in by_publisher.most_common()
    ]
    begins = min((flight.starts_on for line in part.lines for flight in line.flights), default=first_day)
    part.cancellation = cancellation(cancellation_terms(avails.period, begins), avails.period.time_zone)
    return part
