"""What must hold at every step of a simulated market, judged from the lots and from what traders are shown."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.market import Lot
from exchange.engine.targeting.statements import describe, parse_statement
from exchange.errors import Conflict
from exchange.limits import MAX_IMPRESSIONS
from exchange.market.prices.schemas import QuoteView
from exchange.simulation.placing import Sold, matches, place
from exchange.simulation.venue import Buying, Card, Venue

CRUMBS = 1_000


class Checks:
    def __init__(self) -> None:
        self.made = Counter[str]()
        self.faults: list[str] = []
        self.place = ""
        """Where in the study a fault that is found now belongs."""

    def require(self, check: str, holds: bool, fault: str) -> None:
        self.made[check] += 1
        if not holds:
            self.faults.append(f"{self.place}: {fault}")

    def quote_has_stock(self, venue: Venue, buyer: Buying, period_id: str, quote: QuoteView) -> None:
        good = parse_statement(quote.targeting)
        holds = bool(quote.available) or not venue.quote(buyer, period_id, good, MAX_IMPRESSIONS).available
        self.require("quotes", holds, f"{describe(good)} is quoted at {quote.cpm}, where none is left")

    def quote_can_be_bought(self, venue: Venue, buyer: Buying, period_id: str, quotes: Sequence[QuoteView]) -> None:
        """All that is quoted of the scarcest line."""
        if not (quote := min((q for q in quotes if q.available), key=lambda q: q.available, default=None)):
            return
        line, refusal = {"targeting": quote.targeting, "impressions": quote.available, "cpm": quote.cpm}, None
        try:
            venue.purchase_and_undo(buyer, period_id, quote.rate_card_version, [line])
        except Conflict as error:
            refusal = error
        self.require("quotes", not refusal, f"a purchase of all that was quoted was refused: {refusal}")

    def sales_pay_worth(self, sales: Sequence[Sold], lots: Sequence[Lot], card: Card) -> None:
        """These were all made under one card."""
        short = sum(sale.impressions for sale in sales) - sum(place(sales, lots, _worth(lots, card))[0])
        self.require("worth", not short, f"{short:,} impressions were sold for less than their floor or worth")

    def prices_rest_on_trade(self, before: Card, card: Card, lots: Sequence[Lot], sales: Sequence[Sold]) -> None:
        """A new price above the floors needs more than crumbs of sales at it or higher, on stock that the good has."""
        suits, sold = matches(lots, list(card)), matches(lots, [sale.good for sale in sales])
        sizes, prices = np.array([[sale.impressions, sale.cpm] for sale in sales]).reshape(-1, 2).T
        for (good, cpm), own in zip(card.items(), suits, strict=True):
            if cpm > (own * [lot.floor_cpm for lot in lots]).max() and cpm not in before.values():
                size = int(sizes[(prices >= cpm) & (sold @ own > 0)].sum())
                self.require(
                    "crumbs", size >= CRUMBS, f"{describe(good)} is posted at {cpm:.2f} on {size:,} impressions"
                )


def _worth(lots: Sequence[Lot], card: Card) -> Floats:
    posted = (matches(lots, list(card)).T * list(card.values())).max(axis=1, initial=0)
    worth: Floats = np.maximum(posted, [lot.floor_cpm for lot in lots])
    return worth
