from datetime import datetime

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import Body, Impressions, Money, Targeting, View


class PriceView(View):
    targeting: StatementJson
    cpm: Money


class RateCardView(View):
    period_id: str
    version: int
    """0 is the opening card, which follows publishers' floors and logs until the first clearing."""
    published_at: datetime | None
    currency: str
    prices: list[PriceView]


class QuoteRequest(Body):
    targeting: Targeting
    impressions: Impressions | None = None
    """Quote the price at which so many are there. By default, that of the cheapest stock that is unsold."""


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
