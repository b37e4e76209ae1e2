"""The rate cards that led up to one, through its own period and those before it."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import select, tuple_

from exchange.engine.targeting.statements import Statement
from exchange.infra.money import optional_amount
from exchange.market.core.context import Exchange
from exchange.market.inventory.rate_cards import PostedCards
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import Period
from exchange.market.prices.tables import RateCard

# Fewer than a process keeps in memory, so that reading a history does not push the cards in force out.
CARDS_IN_HISTORY = 24


@dataclass(frozen=True)
class PastCard:
    period_id: str
    period: str
    starts_on: date
    version: int
    published_at: datetime
    cpm_micros: dict[Statement, int]

    def cpm(self, good: Statement) -> Decimal | None:
        """None when it was not on this card."""
        return optional_amount(self.cpm_micros.get(good))


def card_history(exchange: Exchange, period_id: str, version: int) -> list[PastCard]:
    """Published cards up to and including this one, the oldest first."""
    order = Period.starts_on, Period.id, RateCard.version
    with exchange.database.read() as db:
        up_to = tuple_(*order) <= (find_period(db, period_id).starts_on, period_id, version)
        latest = select(Period.id, Period.name, Period.starts_on, RateCard.version).join(RateCard).where(up_to)
        rows = db.execute(latest.order_by(*(column.desc() for column in order)).limit(CARDS_IN_HISTORY)).all()
    history = []
    for its_period_id, name, starts_on, its_version in reversed(rows):
        card = exchange.shared(PostedCards).get(its_period_id, its_version)
        history.append(PastCard(its_period_id, name, starts_on, its_version, card.published_at, card.cpm_micros))
    return history
