"""The price of any statement, on the card or not: the lowest worth among the stock that matches it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Ints, Mask, joined
from exchange.engine.supply.trees.goods import OPENING_GOODS, common_statements
from exchange.engine.targeting.statements import Statement, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.infra.money import gross_floor_micros
from exchange.limits import MAX_CPM, MICROS
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.rate_cards import PostedCard
from exchange.market.periods.tables import Period


class PricesInForce:
    def __init__(self, period: Period, card: PostedCard | None, inventories: Sequence[Inventory]) -> None:
        self._period = period
        self._card = card
        self._inventories = inventories

    def same_as(self, other: "PricesInForce") -> bool:
        return self.sources == other.sources

    def cpm_micros(self, target: Statement) -> int | None:
        """None when no stock matches."""
        matching = self._profiles.satisfying(target) & self._stocked
        if not matching.any():
            return None
        if self._card and target in self._card.cpm_micros:
            # The posted price, unless publishers have raised all matching floors above it since.
            return max(self._card.cpm_micros[target], int(self._floors[matching].min()))
        return int(self._worth[matching].min())

    @cached_property
    def opening_card(self) -> dict[Statement, int]:
        common = common_statements(self._profiles, joined([i.guaranteed for i in self._inventories]), OPENING_GOODS)
        prices = {good: self.cpm_micros(good) for good in [*common, *map(parse_statement, self._period.pinned_goods)]}
        return {good: cpm for good, cpm in prices.items() if cpm is not None}

    @property
    def sources(self) -> tuple[object, ...]:
        return self._period.rate_card_version, self._period.pinned_goods, list(self._inventories)

    @cached_property
    def _profiles(self) -> StatementTable:
        return StatementTable.concatenate([inventory.profiles for inventory in self._inventories])

    @cached_property
    def _stocked(self) -> Mask:
        return joined([inventory.guaranteed for inventory in self._inventories]) > 0

    @cached_property
    def _floors(self) -> Ints:
        floors = joined([inventory.floor_micros for inventory in self._inventories])
        return self._on_ticks(gross_floor_micros(floors, self._period.fee_ppm))

    @cached_property
    def _worth(self) -> Ints:
        if self._card is None:
            spot = [np.minimum(inventory.lot_spot_cpm[inventory.leaf], MAX_CPM) for inventory in self._inventories]
            spot_micros = joined([np.rint(cpm * MICROS).astype(np.int64) for cpm in spot])
            return np.maximum(self._floors, self._on_ticks(spot_micros))
        worth = self._floors.copy()
        for good, cpm_micros in self._card.cpm_micros.items():
            np.maximum(worth, cpm_micros, out=worth, where=self._profiles.satisfying(good))
        return worth

    def _on_ticks(self, micros: Ints) -> Ints:
        """Rounded up, and never free."""
        tick = self._period.tick_micros
        return np.maximum(-(-micros // tick), 1) * tick
