"""The baseline: a rate card of floors plus one markup, sold first come, first served."""

from collections.abc import Sequence

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.simulation.advertisers import Advertiser
from exchange.simulation.outcome import Outcome
from exchange.simulation.placing import matches
from exchange.simulation.preferences import cost
from exchange.simulation.world import World

_DUST = 1e-9


def marked_up(world: World, markup: float, *, flat: bool) -> Floats:
    """Each lot's price: a markup on its own floor, or if `flat`, on the mean floor of all stock."""
    base = np.average(world.floors, weights=world.stock) if flat else world.floors
    return np.maximum(world.floors, base * (1 + markup))


def sell_in_turn(world: World, lot_cpm: Floats, arrivals: Ints, slips: Sequence[Floats]) -> Outcome:
    shop = _Shop(world, lot_cpm)
    bought, paid = [np.zeros(0)] * len(arrivals), np.zeros(len(arrivals))
    for position in arrivals.tolist():
        bought[position], paid[position] = shop.serve(world.advertisers[position], slips[position])
    return Outcome(bought, paid, world.stock - shop.left)


class _Shop:
    """As able as a fixed card allows: buyers see every publisher, and spend elsewhere when a line sells out."""

    def __init__(self, world: World, lot_cpm: Floats) -> None:
        self.left, self._cpm = world.stock, lot_cpm
        suits = matches(world.lots, world.goods) > 0
        # The cheapest lot goes first, and among equals the one that the fewest other goods could use.
        last_first = np.lexsort((suits.sum(axis=0), self._cpm))[::-1]
        self._shelves: list[list[int]] = [last_first[row[last_first]].tolist() for row in suits]

    def _next_lot(self, good: int) -> int:
        shelf = self._shelves[good]
        while shelf and self.left[shelf[-1]] == 0:
            shelf.pop()
        return shelf[-1] if shelf else -1

    def serve(self, advertiser: Advertiser, slips: Floats) -> tuple[Floats, float]:
        """Buy towards the best bundle at the prices of the next impressions, and think again when a lot runs out."""
        held, money = np.zeros(len(advertiser.goods)), advertiser.budget
        while money > _DUST * advertiser.budget:
            lots = np.array([self._next_lot(good) for good in advertiser.goods.tolist()])
            stocked = lots >= 0
            cpm = np.where(stocked, self._cpm[lots], np.nan)
            step = advertiser.next_purchase(held, money, cpm, slips)
            if cost(step, cpm) <= _DUST * advertiser.budget:
                break
            share = self._take(lots[step > 0], step[step > 0])
            held += share * step
            money -= share * cost(step, cpm)
        return held, advertiser.budget - money

    def _take(self, lots: Ints, impressions: Floats) -> float:
        """Take as large a share of these impressions as is there. Several lines may draw on one lot."""
        wanted = (lots[:, None] == lots) @ impressions
        shares = self.left[lots] / wanted
        share = min(1.0, float(shares.min()))
        self.left[lots] = (shares - share) * wanted
        return share
