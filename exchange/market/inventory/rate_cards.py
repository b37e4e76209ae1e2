"""Published rate cards. They never change, so each process reads one once."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from exchange.engine.targeting.statements import Statement, stored_statement
from exchange.errors import NotFound
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.inventory.learning import Goods
from exchange.market.periods.tables import PERIODS_IN_MEMORY, Period
from exchange.market.prices.tables import RateCard

_OPENING_GOODS = Goods()


@dataclass(frozen=True, eq=False)
class PostedCard:
    version: int
    published_at: datetime
    goods: Goods
    """The audiences of those that were cleared."""
    equilibrium_cpm: dict[Statement, float]
    """Their unrounded prices, or NaN."""
    cpm_micros: dict[Statement, int]
    """The goods that have a price, cleared or kept."""


class PostedCards:
    def __init__(self, exchange: Exchange) -> None:
        self._database = exchange.database
        self._cards: Recent[tuple[str, int], PostedCard] = Recent(PERIODS_IN_MEMORY)

    def get(self, period_id: str, version: int) -> PostedCard:
        return self._cards.get((period_id, version), lambda: self._read(period_id, version))

    def _read(self, period_id: str, version: int) -> PostedCard:
        with self._database.read() as db:
            if (card := db.get(RateCard, (period_id, version))) is None:
                raise NotFound("period")
        statements = [stored_statement(good["targeting"]) for good in card.goods]
        cleared = [good["equilibrium_cpm"] for good in card.goods if "equilibrium_cpm" in good]
        exact = dict(zip(statements, np.array(cleared, float).tolist(), strict=False))
        goods = Goods.of_audiences(list(exact), exact)
        prices = zip(statements, (good["cpm_micros"] for good in card.goods), strict=True)
        return PostedCard(
            version, card.published_at, goods, exact, {good: cpm for good, cpm in prices if cpm is not None}
        )


def posted_card(exchange: Exchange, period: Period) -> PostedCard | None:
    """The card in force, or None before the first clearing."""
    return exchange.shared(PostedCards).get(period.id, period.rate_card_version) if period.rate_card_version else None


def posted_goods(exchange: Exchange, period: Period) -> Goods:
    card = posted_card(exchange, period)
    return card.goods if card else _OPENING_GOODS
