from datetime import date, datetime

from pydantic import Field

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import Dated, Day, Id, Impressions, Money, PublisherShare, Targeting, View
from exchange.market.periods.schemas import CancellationTerms


class PriceView(View):
    targeting: StatementJson
    cpm: Money


class FlightPrice(PriceView):
    starts_on: date
    ends_on: date


class RateCardView(View):
    period_id: str
    version: int
    """0 is the opening card, which follows publishers' floors and logs until the first clearing."""
    published_at: datetime | None
    currency: str
    prices: list[PriceView]
    """One for each statement: that of its cheapest days."""
    flights: list[FlightPrice] = Field([])
    """The prices of the flights that were asked for."""


class QuoteRequest(Dated):
    targeting: Targeting
    impressions: Impressions | None = None
    """Quote the price at which so many are there. By default, that of the cheapest stock that is unsold."""
    campaign_id: Id | None = None
    """Count only the publishers that this campaign buys from."""


class OrderQuoteRequest(QuoteRequest):
    starts_on: Day
    ends_on: Day
    purchase: bool = False
    """Split it as an order to purchase would be."""


class Contention(View):
    """What has the matched impressions that are not available. The parts add up to `matched - available`.

    Where only one or two other advertisers have any, their parts are rounded to two figures, and `matched` with them.
    """

    booked: int
    held: int
    """By open offers. It comes back if they are declined or expire."""
    other_periods: int
    above_price: int
    """Stock that this price does not pay for."""


class QuoteView(View):
    targeting: StatementJson
    rate_card_version: int
    cpm: Money | None
    """Null when nothing matches."""
    matched: int
    available: int
    """At this price."""
    contention: Contention
    period_id: str
    starts_on: date
    ends_on: date
    impressions: int | None = None
    """What was asked for in this period."""
    publishers: list[PublisherShare] = Field([])
    """Where the available impressions are."""
    cancellation: CancellationTerms = CancellationTerms()
