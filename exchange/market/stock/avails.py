"""A period's avails: every publisher's stock and the prices in force, at one version, held in memory."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial

import numpy as np
from sqlalchemy import bindparam, exists, select

from exchange.engine.targeting.scope import Flight
from exchange.engine.targeting.statements import Statement
from exchange.errors import NotFound
from exchange.infra.database import in_batches
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import stock_version
from exchange.market.core.tables import StockVersion
from exchange.market.guaranteed.tables import GOOD
from exchange.market.inventory.catalogue import Catalogue, Catalogues
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.rate_cards import posted_card
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import PERIODS_IN_MEMORY, Period
from exchange.market.stock.prices import PricesInForce
from exchange.market.stock.publisher import PublisherStock, assemble, claim_rows, overlapping_periods
from exchange.market.stock.trades import Prices, claimed_prices, opening_prices, trades_version
from exchange.market.stock.unsold import UnsoldStock

_SHORT_REBUILD_SECONDS = 0.2
_CUTS_IN_MEMORY = 4
_STOCK_VERSION = select(StockVersion.version).where(exists().where(Period.id == bindparam("period_id")))


@dataclass(frozen=True, eq=False)
class Avails:
    version: int
    gone_until: datetime | None
    period: Period
    publishers: Mapping[str, PublisherStock]
    prices: PricesInForce
    catalogue: Catalogue
    trades_version: tuple[int, ...]
    opening: Prices
    _cut: Recent[tuple[Flight, ...], UnsoldStock] = field(default_factory=lambda: Recent(_CUTS_IN_MEMORY))

    @property
    def on_sale_from(self) -> datetime:
        return max(self.period.starts_at, self.gone_until or self.period.starts_at)

    @cached_property
    def unsold(self) -> UnsoldStock:
        """For statements with no flight."""
        return UnsoldStock.of(self.period, list(self.publishers.values()), self.prices)

    def unsold_for(self, statements: Iterable[Statement], not_taken: Prices | None = None) -> UnsoldStock:
        """An advertiser is not offered stock for less than it has `not_taken`, so it is not quoted less either."""
        unsold, named = self.unsold, [*statements, *(not_taken or ())]
        if (rows := self.prices.rows.cut_for(named)) is not self.prices.rows:
            unsold = self._cut.get(rows.spans, lambda: self.unsold.cut_as(self.prices.cut_for(named)))
        if not not_taken:
            return unsold
        return unsold.at_worth(np.maximum(unsold.prices.worth, unsold.prices.worth_at(not_taken)))

    @cached_property
    def has_blocks(self) -> bool:
        return any(stock.publisher.blocks for stock in self.publishers.values())


@dataclass
class _Cached:
    avails: Avails | None = None
    rebuilding: threading.Lock = field(default_factory=threading.Lock)


class AvailsCache:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._by_period: Recent[str, _Cached] = Recent(PERIODS_IN_MEMORY)

    def current(self, period_id: str) -> Avails:
        """The avails as last committed. Under the stock lock it stays current until the transaction ends."""
        if (found := self._exchange.database.peek(_STOCK_VERSION, period_id=period_id)) is None:
            raise NotFound("period")
        return self.at_least(period_id, found.version)

    def at_least(self, period_id: str, version: int) -> Avails:
        """The avails at this stock version or a later one, for a period that is known to exist."""
        cached = self._by_period.get(period_id, _Cached)
        if cached.rebuilding.acquire(timeout=_SHORT_REBUILD_SECONDS):
            cached.rebuilding.release()
        else:  # Another thread may be learning.
            self._exchange.database.outside_transaction((period_id, version), partial(self.current, period_id))
        with cached.rebuilding:
            avails = cached.avails
            if not avails or avails.version < version or self._overtaken(avails):
                avails = cached.avails = self._rebuild(period_id, avails)
        return avails

    def _overtaken(self, avails: Avails) -> bool:
        """By time, or by trade in earlier periods, which is not looked for once a rate card is posted."""
        period = avails.period
        return avails.gone_until != period.gone_until or not (
            period.rate_card_version or avails.trades_version == trades_version(self._exchange.database, period.id)
        )

    def _rebuild(self, period_id: str, old: Avails | None) -> Avails:
        """Only publishers whose counters moved are read again."""
        exchange = self._exchange
        trades = trades_version(exchange.database, period_id)
        with exchange.database.read() as db:
            version, period = stock_version(db), find_period(db, period_id)
            publishers = db.scalars(select(Publisher).where(Publisher.supply_version > 0).order_by(Publisher.id)).all()
            cluster, catalogue = overlapping_periods(db, period), exchange.shared(Catalogues).current(db)
            gone_until = period.gone_until
            kept = _unchanged(old, period, publishers, gone_until) if old else {}
            rows = {p.id: claim_rows(db, p.id, cluster) for p in publishers if p.id not in kept}
            opening = old.opening if old and old.trades_version == trades else opening_prices(db, period)
        inventory_of = exchange.shared(Inventories).current
        stocks = {
            p.id: kept.get(p.id) or assemble(period, p, rows[p.id], cluster, inventory_of, gone_until)
            for p in publishers
        }
        card = posted_card(exchange, period)
        goods = self._still_asked(period, card.cpm_micros, opening, stocks.values()) if card else opening
        prices = PricesInForce(period, goods, {name: stock.inventory for name, stock in stocks.items()})
        if old and old.prices.same_as(prices):
            prices = old.prices
        return Avails(version, gone_until, period, stocks, prices, catalogue, trades, opening)

    def _still_asked(self, period: Period, posted: Prices, opening: Prices, stocks: Iterable[PublisherStock]) -> Prices:
        """A price at which no offer or contract stands gives way to the one that stood before, if that is lower."""
        prices = dict(posted)
        if period.mode == "periodic":
            rows = (row for stock in stocks for row in stock.rows if row.period_id == period.id)
            claims = [(row.good or row.targeting, row.cpm_micros) for row in rows]
            lapsed = posted.keys() - {good for good, cpm_micros in claims if cpm_micros >= posted.get(good, 0)}
            before = dict(opening)
            for goods in in_batches(list(lapsed.intersection(good for good, _ in claims))):
                with self._exchange.database.read() as db:
                    before |= claimed_prices(db, period, GOOD.in_(goods))
            prices |= {good: min(posted[good], before.get(good, 0)) for good in lapsed}
        # With the dearest first, each good has some stock that is worth no more than its price.
        return {good: prices[good] for good in sorted(prices, key=prices.__getitem__, reverse=True) if prices[good]}


def _unchanged(
    old: Avails, period: Period, publishers: Sequence[Publisher], gone_until: datetime | None
) -> dict[str, PublisherStock]:
    if old.period.rate_card_version != period.rate_card_version:
        return {}
    return {
        publisher.id: stock
        for publisher in publishers
        if (stock := old.publishers.get(publisher.id))
        and same_versions(stock.publisher, publisher)
        and (gone_until is None or stock.gone_until == gone_until or not stock.has_begun_by(gone_until))
    }


def same_versions(before: Publisher, after: Publisher) -> bool:
    return (before.supply_version, before.claims_version) == (after.supply_version, after.claims_version)
