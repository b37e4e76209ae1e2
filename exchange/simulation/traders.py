"""A simulated advertiser at the exchange: it reads quotes, asks, answers offers and purchases."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.targeting.statements import Statement, parse_statement, statement_json
from exchange.errors import Conflict
from exchange.infra.tables import JsonRows
from exchange.market.guaranteed.schemas import SoldLine
from exchange.market.prices.schemas import QuoteView
from exchange.simulation.advertisers import Advertiser
from exchange.simulation.checks import CRUMBS, Checks
from exchange.simulation.placing import Sold
from exchange.simulation.preferences import Quantity, cost
from exchange.simulation.venue import Buying, Card, Venue

Tactic = Literal["wait", "decline", "inflate"]

ACCEPTED_LOSS = 0.05
"""An advertiser declines an offer if it could do as well at the same prices for this much less money."""
INFLATION = 10
_PURCHASES_PER_VISIT = 8
_UNSPENT_SHARE = 0.002


class Trader:
    """One advertiser in one period."""

    def __init__(
        self,
        venue: Venue,
        checks: Checks,
        account: Buying,
        period_id: str,
        advertiser: Advertiser,
        goods: Sequence[Statement],
        slips: Floats,
        tactic: Tactic | None,
    ) -> None:
        self._venue, self._checks, self._period_id, self._slips = venue, checks, period_id, slips
        self.account, self.advertiser, self.tactic = account, advertiser, tactic
        self.goods = [goods[good] for good in advertiser.goods.tolist()]
        self.contract_ids: list[str] = []
        self.first_offer = np.zeros(len(self.goods))
        self.loss = 1.0
        """The share of its first offer's cost that it could save by choosing for itself; 1 if there was none."""
        self.turned_away = False

    def ask(self, times: float = 1, *, firm: bool = False) -> str | None:
        """Submit demand for `times` what it wants at the quoted prices. Returns its id."""
        cpm, preference = _cpm(self._quotes()), self.advertiser.preference
        if isinstance(preference, Quantity):
            wanted, terms = preference.impressions, {"goal": "impressions", "max_cpm": preference.max_cpm, "firm": firm}
        else:
            wanted, terms = self.advertiser.request(cpm, self._slips), {}
        if not cost(np.rint(wanted), cpm):
            return None
        # A line that is too dear now is kept open with one impression, as the manual advises.
        return self._venue.ask(self.account, self._period_id, self._lines(np.maximum(times * wanted, 1)), **terms).id

    def withdraw(self, demand_id: str) -> None:
        self._venue.withdraw(self.account, demand_id)

    def answer_what_if(self, slips: Floats) -> None:
        try:
            question = self._venue.what_if_question(self.account)
        except Conflict:
            return
        asked = {parse_statement(line.targeting): float(line.cpm) for line in question.lines}
        cpm = np.array([asked.get(good, np.nan) for good in self.goods])
        if (wanted := self.advertiser.request(cpm, slips)).any():
            self._venue.answer_what_if(self.account, self._lines(wanted, cpm))

    def answer_offer(self, card: Card, *, first: bool) -> list[Sold]:
        """Returns what it was offered."""
        offer = self._venue.last_offer(self.account, self._period_id)
        offered = _sold(offer.lines)
        prices = card | {good: cpm for good, cpm, _ in offered}
        impressions, loss = self._by_line(offered), 1.0
        if offered:
            loss = self._loss(
                impressions, np.array([prices.get(good, np.nan) for good in self.goods]), float(offer.total)
            )
        if first:
            self.first_offer, self.loss = impressions, loss
        if offer.contract_id:
            self.contract_ids.append(offer.contract_id)
        elif loss <= ACCEPTED_LOSS and not (first and self.tactic in ("decline", "inflate")):
            self.contract_ids.append(self._venue.accept(self.account, offer).id)
        elif offered:
            self._venue.decline(self.account, offer)
        return offered

    def shop(self) -> list[Sold]:
        """Purchase towards the best bundle at the quoted prices, and think again when a line runs out."""
        bought: list[Sold] = []
        held, money, first_cpm = np.zeros(len(self.goods)), self.advertiser.budget, None
        for _ in range(_PURCHASES_PER_VISIT):
            quotes = self._quotes()
            available = np.array([quote.available for quote in quotes])
            cpm = np.where(available >= CRUMBS, _cpm(quotes), np.nan)
            if first_cpm is None:
                first_cpm = _cpm(quotes)
                self._checks.quote_can_be_bought(self._venue, self.account, self._period_id, quotes)
            step = self.advertiser.next_purchase(held, money, cpm, self._slips)
            self.turned_away |= bool(np.isnan(cpm).any() or (step > available).any())
            if cost(step, cpm) <= _UNSPENT_SHARE * self.advertiser.budget:
                break
            bought += self._purchase_within(step, available, cpm, quotes[0].rate_card_version)
            held = self._by_line(bought)
            money = self.advertiser.budget - sum(size * cpm for _, cpm, size in bought) / 1000
        if bought and first_cpm is not None:
            self.first_offer, self.loss = held, self._loss(held, first_cpm, self.advertiser.budget - money)
        return bought

    def _purchase_within(self, step: Floats, available: Floats, cpm: Floats, version: int) -> list[Sold]:
        """The largest share of the step that is there. Lines that share stock may have less than each alone."""
        share = min(1.0, float((available[step > 0] / step[step > 0]).min()))
        while (wanted := np.floor(share * step)).any():
            lines = [line for line in self._lines(wanted, cpm) if line["impressions"]]
            try:
                contract = self._venue.purchase(self.account, self._period_id, version, lines)
            except Conflict:
                self.turned_away, share = True, share / 2
            else:
                self.contract_ids.append(contract.id)
                return _sold(contract.lines)
        return []

    def _quotes(self) -> list[QuoteView]:
        quotes = [self._venue.quote(self.account, self._period_id, good) for good in self.goods]
        for quote in quotes:
            self._checks.quote_has_stock(self._venue, self.account, self._period_id, quote)
        return quotes

    def _loss(self, impressions: Floats, cpm: Floats, paid: float) -> float:
        return 1 - self.advertiser.preference.value(impressions, cpm) / paid

    def _lines(self, impressions: Floats, cpm: Floats | None = None) -> JsonRows:
        lines: JsonRows = [
            {"targeting": statement_json(good), "impressions": round(size)}
            for good, size in zip(self.goods, impressions.tolist(), strict=True)
        ]
        if cpm is None:
            return lines
        return [line | {"cpm": price} for line, price in zip(lines, cpm.tolist(), strict=True) if not np.isnan(price)]

    def _by_line(self, sales: Sequence[Sold]) -> Floats:
        return np.array([sum(size for sold, _, size in sales if sold == good) for good in self.goods], float)


def _cpm(quotes: Sequence[QuoteView]) -> Floats:
    return np.array([np.nan if quote.cpm is None else float(quote.cpm) for quote in quotes])


def _sold(lines: Sequence[SoldLine]) -> list[Sold]:
    return [Sold(parse_statement(line.targeting), float(line.cpm), line.impressions) for line in lines]
