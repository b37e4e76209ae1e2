"""Each line of a rounded equilibrium by publisher, with no share too small to be worth a booking."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from exchange.engine.clearing.market import Market
from exchange.engine.clearing.rounding import Rounded
from exchange.engine.groups import whole_sums
from exchange.engine.stock.period import least_booking
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.limits import MICROS
from exchange.market.guaranteed.drafts import Allotment


def allotments_of(market: Market, rounded: Rounded) -> dict[tuple[int, int], Allotment]:
    """By buyer and item."""
    sales = rounded.sales
    lots: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    prices: dict[tuple[int, int], int] = {}
    columns = sales.buyer, sales.item, sales.lot, sales.impressions, rounded.price_micros[sales.good]
    for buyer, item, lot, impressions, cpm_micros in zip(*(column.tolist() for column in columns), strict=True):
        lots[buyer, item][lot] += impressions
        prices[buyer, item] = cpm_micros
    spare, allotments = _SpareStock(market, rounded), {}
    for (buyer, item), taken in lots.items():
        targeting, cpm_micros = market.buyers[buyer].items[item].targeting, prices[buyer, item]
        allotments[buyer, item] = Allotment(targeting, cpm_micros, spare.without_dust(taken, targeting, cpm_micros))
    return allotments


class _SpareStock:
    def __init__(self, market: Market, rounded: Rounded) -> None:
        names, self._publisher = np.unique([lot.publisher for lot in market.lots], return_inverse=True)
        self._names: list[str] = names.tolist()
        self._lots = StatementTable.of(lot.attributes for lot in market.lots)
        self._floor_micros = np.rint(np.array([lot.floor_cpm for lot in market.lots]) * MICROS)
        sold = whole_sums(rounded.sales.lot, rounded.sales.impressions, len(market.lots))
        self._unsold = np.array([lot.impressions for lot in market.lots], np.int64) - sold

    def without_dust(self, taken: Mapping[int, int], targeting: Statement, cpm_micros: int) -> dict[str, int]:
        """Small shares go to the line's larger publishers, as far as those have unsold stock that the price pays."""
        shares: Counter[int] = Counter()
        for lot, impressions in taken.items():
            shares[int(self._publisher[lot])] += impressions
        least = least_booking(shares.total())
        if len(shares) > 1 and (dust := sorted((p for p in shares if shares[p] < least), key=shares.__getitem__)):
            usable = np.flatnonzero(self._lots.satisfying(targeting) & (self._floor_micros <= cpm_micros))
            room = whole_sums(self._publisher[usable], self._unsold[usable], len(self._names))
            larger = [p for p in shares if p not in dust] or [int(room.argmax())]
            usable = usable[np.isin(self._publisher[usable], larger) & (self._unsold[usable] > 0)]
            for publisher in dust:
                if publisher not in larger and shares[publisher] <= self._unsold[usable].sum():
                    self._move(shares, publisher, taken, usable.tolist())
        return {self._names[publisher]: impressions for publisher, impressions in shares.items()}

    def _move(self, shares: Counter[int], publisher: int, taken: Mapping[int, int], to_lots: list[int]) -> None:
        left = shares.pop(publisher)
        for lot, impressions in taken.items():
            if self._publisher[lot] == publisher:
                self._unsold[lot] += impressions
        for lot in to_lots:
            if moved := min(left, int(self._unsold[lot])):
                self._unsold[lot] -= moved
                shares[int(self._publisher[lot])] += moved
                left -= moved
            if not left:
                return
