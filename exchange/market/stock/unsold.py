"""A period's unsold stock at its worth: the price at which so many impressions are there, and where they are."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.floors import ANY_FLOOR
from exchange.engine.stock.model import Availability
from exchange.engine.stock.period import DUST_IMPRESSIONS, PeriodStock
from exchange.engine.stock.sharing import Bottleneck, lowest_prices
from exchange.engine.targeting.scope import Flight, during, flight_of
from exchange.engine.targeting.statements import Statement
from exchange.market.periods.tables import Period
from exchange.market.stock.prices import PricesInForce
from exchange.market.stock.publisher import PublisherStock, cuts_of

ANY_PRICE = ANY_FLOOR
_LEFTOVER_SHARE = 0.01
"""Once less than this share of some stock is unsold, it counts as sold out, and the rest sets no price."""
_CRUMB_SHARE = 0.1
"""In a good that was always small, a few hundred impressions are no leftovers."""

Order = tuple[Statement, int, int]
"""A targeting, its impressions, and the price that it pays in micros."""


class Place(NamedTuple):
    """Where and when one booking runs."""

    publisher_id: str
    flight: Flight


def at_prices(orders: Sequence[Order], prices: Sequence[int | None]) -> list[Order]:
    return [(target, impressions, cpm or 0) for (target, impressions, _), cpm in zip(orders, prices, strict=True)]


def are_filled(orders: Sequence[Order], shares: Sequence[Ints]) -> bool:
    return all(share.sum() == order[1] for order, share in zip(orders, shares, strict=True))


def are_leftovers(unsold: Ints | int, whole: Ints | int) -> Mask:
    return np.asarray(unsold < np.maximum(_LEFTOVER_SHARE * whole, np.minimum(DUST_IMPRESSIONS, _CRUMB_SHARE * whole)))


@dataclass(frozen=True, eq=False)
class UnsoldStock:
    """Bookings move to make room. Were they free to move onto dearer stock, a cheap purchase would take that stock
    through them. So a continuous period places them a second time, by worth, and a purchase must fit both placements.
    """

    period: Period
    _publishers: Sequence[PublisherStock]
    prices: PricesInForce
    placed: PeriodStock
    _placed_by_worth: PeriodStock

    @classmethod
    def of(cls, period: Period, publishers: Sequence[PublisherStock], prices: PricesInForce) -> "UnsoldStock":
        stocks, cuts = [publisher.for_sale for publisher in publishers], cuts_of(period, prices.rows)
        placed = by_worth = PeriodStock(stocks, prices.rows, cuts)
        if period.mode == "continuous" and publishers:
            worths = prices.rows.by_publisher(prices.worth)
            again = [publisher.for_sale_at(worth, cuts) for publisher, worth in zip(publishers, worths, strict=True)]
            if again != stocks:
                by_worth = PeriodStock(again, prices.rows, cuts)
        return cls(period, publishers, prices, placed, by_worth).at_worth(prices.worth)

    def cut_as(self, prices: PricesInForce) -> "UnsoldStock":
        """For the same prices in rows with further cuts."""
        cuts = cuts_of(self.period, prices.rows)
        placed = self.placed.cut(prices.rows, cuts)
        by_worth = placed if self._placed_by_worth is self.placed else self._placed_by_worth.cut(prices.rows, cuts)
        return replace(self, prices=prices, placed=placed, _placed_by_worth=by_worth)

    def at_worth(self, worth_micros: Ints) -> "UnsoldStock":
        """The same stock and claims, with each row at this price."""
        placed = self.placed.asking(worth_micros)
        by_worth = placed if self._placed_by_worth is self.placed else self._placed_by_worth.asking(worth_micros)
        return replace(self, placed=placed, _placed_by_worth=by_worth)

    def _levels(self, target: Statement) -> list[int]:
        return self.prices.levels(self.placed.floor_micros, target)

    def availability(self, target: Statement, cpm_micros: int = ANY_PRICE) -> Availability:
        found = self.placed.availability(target, cpm_micros)
        if self._placed_by_worth is self.placed:
            return found
        return min(found, self._placed_by_worth.availability(target, cpm_micros), key=lambda each: each.available)

    def contenders(self, target: Statement, cpm_micros: int) -> Floats:
        by_worth = self._placed_by_worth.contenders(target, cpm_micros)
        return by_worth if by_worth.any() else self.placed.contenders(target, cpm_micros)

    def price(self, target: Statement, impressions: int = 0) -> int | None:
        """The lowest price at which so many are there, or else at which all that is left is.

        With no quantity, the lowest at which there is more than leftovers. None when no stock matches.
        """
        if not (levels := self._levels(target)):
            return None
        cheapest, free = min(placed.at_a_glance(target, levels[0]) for placed in {self.placed, self._placed_by_worth})
        wanted = impressions or max(1, _LEFTOVER_SHARE * cheapest)
        available = cache(lambda cpm_micros: self.availability(target, cpm_micros).available)
        if len(levels) == 1 or free >= wanted or available(levels[0]) >= wanted:
            return levels[0]
        wanted = min(wanted, available(levels[-1]))
        return levels[bisect_left(levels, True, hi=len(levels) - 1, key=lambda cpm: available(cpm) >= wanted)]

    def price_together(
        self, limits: Sequence[Order], at_least: Sequence[int | None] = ()
    ) -> tuple[list[int | None], list[Ints]]:
        """The lowest prices within the orders' own at which all are filled, and their impressions by publisher.

        Where there are none, some order is left short or priced above its limit. `at_least` has prices that
        filled them before others bought.
        """
        alone = list(at_least) or [self._price_within(*order) for order in limits]
        if are_filled(limits, shares := self.allot(at_prices(limits, alone))):
            return alone, shares
        ladders = [
            [least or 0, *(cpm for cpm in self._levels(target) if (least or 0) < cpm <= limit)]
            for (target, _, limit), least in zip(limits, alone, strict=True)
        ]
        wanted = np.array([order[1] for order in limits])
        if not (lowest := lowest_prices(ladders, wanted, lambda prices: self._bottleneck(at_prices(limits, prices)))):
            return alone, shares
        return [cpm or least for cpm, least in zip(lowest, alone, strict=True)], self.allot(at_prices(limits, lowest))

    def _bottleneck(self, orders: Sequence[Order]) -> Bottleneck | None:
        found = self._placed_by_worth.bottleneck(orders)
        return found if found or self._placed_by_worth is self.placed else self.placed.bottleneck(orders)

    def _price_within(self, target: Statement, impressions: int, limit_micros: int) -> int | None:
        """Where the limit buys only some, the price of those."""
        cpm_micros = self.price(target, impressions)
        if cpm_micros and cpm_micros > limit_micros:
            return self.price(target, self.availability(target, limit_micros).available)
        return cpm_micros

    def allot(self, orders: Sequence[Order]) -> list[Ints]:
        """Impressions by publisher for each order, as many as fit together."""
        shares = self._placed_by_worth.allot(orders)
        if self._placed_by_worth is self.placed or self._fit(orders, shares):
            return shares
        return self.placed.allot([(o[0], int(share.sum()), o[2]) for o, share in zip(orders, shares, strict=True)])

    def by_place(self, orders: Sequence[Order], shares: Sequence[Ints]) -> list[dict[Place, int]]:
        """The shares that `allot` gave, each kept to the days whose stock its price pays."""
        places: list[dict[Place, int]] = [{} for _ in orders]
        for position, (publisher, own) in enumerate(zip(self._publishers, np.transpose(shares).tolist(), strict=True)):
            lines = {k: (orders[k][0], count, orders[k][2]) for k, count in enumerate(own) if count}
            for k, parts in zip(lines, self._by_flight(position, list(lines.values())), strict=True):
                places[k] |= {Place(publisher.publisher.id, flight): count for flight, count in parts.items()}
        return places

    def _by_flight(self, publisher: int, lines: Sequence[Order]) -> list[dict[Flight, int]]:
        whole = [{flight_of(target) or self.period.flight: count} for target, count, _ in lines]
        if not lines or self.prices.rows.span_count == 1:
            return whole
        for placed in dict.fromkeys([self._placed_by_worth, self.placed]):
            if (found := placed.by_flight(publisher, lines)) is not None and (
                placed is self.placed
                or self._publishers[publisher].fits(
                    (during(target, flight), count, cpm_micros)
                    for (target, _, cpm_micros), parts in zip(lines, found, strict=True)
                    for flight, count in parts.items()
                )
            ):
                return found
        return whole

    def _fit(self, orders: Sequence[Order], shares: Sequence[Ints]) -> bool:
        return all(
            publisher.fits([(o[0], n, o[2]) for o, n in zip(orders, own, strict=True) if n])
            for publisher, own in zip(self._publishers, np.transpose(shares).tolist(), strict=True)
            if any(own)
        )
