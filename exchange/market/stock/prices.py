"""What each piece of a period's stock is worth. Nothing is quoted or purchased for less."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Ints, Mask, joined
from exchange.engine.stock.period import concatenated
from exchange.engine.stock.rows import StockRows
from exchange.engine.stock.worth import worth_by_prices
from exchange.engine.supply.spot_prices import round_spot_micros
from exchange.engine.supply.trees.goods import OPENING_GOODS, common_statements
from exchange.engine.targeting.scope import audience_of
from exchange.engine.targeting.statements import Statement, parse_statement
from exchange.infra.money import gross_floor_micros
from exchange.market.inventory.model import Inventory
from exchange.market.periods.tables import Period
from exchange.market.stock.trades import Prices


class PricesInForce:
    """`goods` has the rate card's prices, or before the first clearing those of earlier periods' trades.

    Arrays have an entry for each of `rows`. Prices of other flights need rows that are `cut_for` them.
    """

    def __init__(self, period: Period, goods: Prices, inventories: Mapping[str, Inventory]) -> None:
        self._period = period
        self.goods = goods
        self._by_publisher, self._inventories = inventories, list(inventories.values())

    @cached_property
    def rows(self) -> StockRows:
        tables = tuple(inventory.profiles for inventory in self._inventories)
        whole = StockRows(
            concatenated(tables), list(map(len, tables)), list(self._by_publisher), (self._period.flight,)
        )
        return whole.cut_for(self.goods)

    def cut_for(self, statements: Iterable[Statement]) -> "PricesInForce":
        if (rows := self.rows.cut_for(statements)) is self.rows:
            return self
        finer = PricesInForce(self._period, self.goods, self._by_publisher)
        finer.rows, finer.worth = rows, rows.taken_from(self.rows, self.worth)
        return finer

    def same_as(self, other: "PricesInForce") -> bool:
        return self.sources == other.sources

    def cpm_micros(self, target: Statement) -> int | None:
        """The worth of the cheapest stock that matches, sold or not. None when there is none."""
        return self.least(self.worth, target)

    def levels(self, worth: Ints, target: Statement) -> list[int]:
        """Each worth that matching stock has, the lowest first."""
        levels: list[int] = np.unique(worth.take(self._matching(target))).tolist()
        return levels

    def worth_at(self, prices: Prices) -> Ints:
        """At other prices than those in force."""
        return np.maximum(self.floors, self.by_goods(prices)) if prices else self.floors

    def kept_after(self, standing: Prices, cleared: Prices) -> Prices:
        """The standing prices of goods that a clearing did not price, lowered where it sold their stock for less."""
        kept = {good: cpm for good, cpm in standing.items() if good not in cleared}
        prices = self.cut_for(kept | cleared)
        worth = prices.worth_at(kept | cleared) if kept else prices.floors
        least = {good: prices.least(worth, good) for good in kept}
        return {good: cpm for good, cpm in least.items() if cpm is not None}

    @cached_property
    def opening_card(self) -> Prices:
        common = common_statements(self.rows.profiles, joined([i.guaranteed for i in self._inventories]), OPENING_GOODS)
        listed = [*common, *map(parse_statement, self._period.pinned_goods), *map(audience_of, self.goods)]
        prices = {good: self.cpm_micros(good) for good in listed}
        return {good: cpm for good, cpm in prices.items() if cpm is not None}

    @property
    def sources(self) -> tuple[object, ...]:
        period = self._period
        return period.rate_card_version, period.pinned_goods, list(self._by_publisher.items()), list(self.goods.items())

    @cached_property
    def worth(self) -> Ints:
        worth = self.by_goods(self.goods)
        if not self._period.rate_card_version:
            spot = joined([round_spot_micros(i.lot_spot_cpm)[i.leaf] for i in self._inventories])
            worth = np.where(worth > 0, worth, self.rows.in_every_span(self._on_ticks(spot)))
        return np.maximum(self.floors, worth)

    def by_goods(self, prices: Prices) -> Ints:
        """What these prices alone make each row worth: 0 where it satisfies none of their goods."""
        worth = worth_by_prices(self.rows, self._stocked, prices.items())
        return np.where(worth > 0, self._on_ticks(worth), 0)

    def least(self, worth: Ints, target: Statement) -> int | None:
        matching = self._matching(target)
        return int(worth[matching].min()) if len(matching) else None

    def _matching(self, target: Statement) -> NDArray[Any]:
        rows = self.rows.rows_satisfying(target)
        return rows[self._stocked.take(rows)]

    @cached_property
    def _stocked(self) -> Mask:
        return self.rows.in_every_span(joined([inventory.guaranteed for inventory in self._inventories]) > 0)

    @cached_property
    def floors(self) -> Ints:
        """The least price that pays each floor."""
        floors = joined([inventory.floor_micros for inventory in self._inventories])
        return self.rows.in_every_span(self._on_ticks(gross_floor_micros(floors, self._period.fee_ppm)))

    def _on_ticks(self, micros: Ints) -> Ints:
        """Rounded up, and never free."""
        tick = self._period.tick_micros
        return np.maximum(-(-micros // tick), 1) * tick
