"""A period's avails: every publisher's stock and the prices in force, at one version, held in memory."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial

from sqlalchemy import bindparam, exists, select

from exchange.engine.targeting.statements import Statement
from exchange.errors import NotFound
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import stock_version
from exchange.market.core.tables import StockVersion
from exchange.market.inventory.catalogue import Catalogue, Catalogues
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.rate_cards import PostedCard, dearest_first, posted_card
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import PERIODS_IN_MEMORY, Period
from exchange.market.stock.prices import PricesInForce
from exchange.market.stock.publisher import PublisherStock, assemble, claim_rows, overlapping_periods
from exchange.market.stock.trades import Prices, opening_prices, standing_prices, trades_version
from exchange.market.stock.unsold import UnsoldStock

_SHORT_REBUILD_SECONDS = 0.2
_STOCK_VERSION = select(StockVersion.version).where(exists().where(Period.id == bindparam("period_id")))


@dataclass(frozen=True, eq=False)
class Avails:
    version: int
    gone_until: datetime | None
    period: Period
    publishers: Mapping[str, PublisherStock]
    prices: PricesInForce
    catalogue: Catalogue
    trades_version: tuple[int, ...] | None
    """None once a rate card is posted, for then trade in other periods moves no price here."""
    lapsed: frozenset[Statement]
    """Goods on the card of which no offer or contract stands at the posted price."""

    @property
    def on_sale_from(self) -> datetime:
        return max(self.period.starts_at, self.gone_until or self.period.starts_at)

    @cached_property
    def unsold(self) -> UnsoldStock:
        return UnsoldStock(self.period, list(self.publishers.values()), self.prices)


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
            opening = not avails or avails.trades_version is not None
            trades = trades_version(self._exchange.database, period_id) if opening else None
            if (
                not avails
                or avails.version < version
                or (avails.gone_until, avails.trades_version) != (avails.period.gone_until, trades)
            ):
                avails = cached.avails = self._rebuild(period_id, avails, trades)
        return avails

    def _rebuild(self, period_id: str, old: Avails | None, trades: tuple[int, ...] | None) -> Avails:
        """Only publishers whose counters moved are read again."""
        exchange = self._exchange
        with exchange.database.read() as db:
            version, period = stock_version(db), find_period(db, period_id)
            publishers = db.scalars(select(Publisher).where(Publisher.supply_version > 0).order_by(Publisher.id)).all()
            cluster, catalogue = overlapping_periods(db, period), exchange.shared(Catalogues).current(db)
            gone_until = period.gone_until
            kept = _unchanged(old, period, publishers, gone_until) if old else {}
            rows = {p.id: claim_rows(db, p.id, cluster) for p in publishers if p.id not in kept}
            goods = old.prices.goods if old else {}
            if not period.rate_card_version and not (old and old.trades_version == trades):
                goods = opening_prices(db, period)
        inventory_of = exchange.shared(Inventories).current
        stocks = {
            p.id: kept.get(p.id) or assemble(period, p, rows[p.id], cluster, inventory_of, gone_until)
            for p in publishers
        }
        lapsed = frozenset[Statement]()
        if card := posted_card(exchange, period):
            lapsed, trades = _lapsed(period, card, stocks.values()), None
            if not old or (old.period.rate_card_version, old.lapsed) != (card.version, lapsed):
                goods = self._prices_after(period, card, lapsed)
        prices = PricesInForce(period, goods, [stock.inventory for stock in stocks.values()])
        if old and old.prices.same_as(prices):
            prices = old.prices
        return Avails(version, gone_until, period, stocks, prices, catalogue, trades, lapsed)

    def _prices_after(self, period: Period, card: PostedCard, lapsed: frozenset[Statement]) -> Prices:
        """A price that was only declined gives way to the one that stood before, if that is lower."""
        if not lapsed:
            return dearest_first(card.cpm_micros)
        with self._exchange.database.read() as db:
            standing = standing_prices(db, period)
        prices = {g: min(cpm, standing.get(g, 0)) if g in lapsed else cpm for g, cpm in card.cpm_micros.items()}
        return dearest_first({good: cpm for good, cpm in prices.items() if cpm})


def _lapsed(period: Period, card: PostedCard, stocks: Iterable[PublisherStock]) -> frozenset[Statement]:
    if period.mode == "continuous":
        return frozenset()
    posted = card.cpm_micros
    claims = (row for stock in stocks for row in stock.rows if row.period_id == period.id)
    return frozenset(posted) - {row.targeting for row in claims if row.cpm_micros >= posted.get(row.targeting, 0)}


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
