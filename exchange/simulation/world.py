"""One simulated market: what is for sale in every period, and who wants it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.clearing.market import Buyer, Item, Lot, Market
from exchange.engine.groups import sums
from exchange.engine.targeting.statements import ANY, Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.simulation.advertisers import FEWEST_LINES, Advertiser, draw_budgets, make_advertisers
from exchange.simulation.preferences import Quantity
from exchange.simulation.publishers import Publisher

Demand = Literal["narrow", "broad"]
"""Whether advertisers favour small audiences, which then sell at a premium, or large ones."""

GOODS = 40
LEAST_GOOD_SHARE = 0.005
MONEY_PER_FLOOR_VALUE = 2.0


@dataclass(frozen=True)
class World:
    goods: Sequence[Statement]
    lots: Sequence[Lot]
    advertisers: Sequence[Advertiser]

    @property
    def budgets(self) -> Floats:
        return np.array([advertiser.budget for advertiser in self.advertisers])

    @property
    def stock(self) -> Floats:
        return np.array([lot.impressions for lot in self.lots], float)

    @property
    def floors(self) -> Floats:
        return np.array([lot.floor_cpm for lot in self.lots], float)

    def buyers(self, position: int, rho: float, weights: Floats) -> list[Buyer]:
        """An advertiser as the solver sees it. One that buys quantities is a buyer for each line."""
        advertiser = self.advertisers[position]
        goods, truth = [self.goods[good] for good in advertiser.goods.tolist()], advertiser.preference
        if isinstance(truth, Quantity):
            return [
                Buyer(f"{position}/{k}", size * truth.max_cpm / 1000, 0, (Item(good, 1),), truth.max_cpm, size)
                for k, (good, size) in enumerate(zip(goods, truth.impressions.tolist(), strict=True))
            ]
        items = tuple(Item(good, weight) for good, weight in zip(goods, weights.tolist(), strict=True))
        return [Buyer(str(position), advertiser.budget, rho, items)]

    def market(self, buyers: Sequence[Sequence[Buyer]]) -> Market:
        """`buyers` are by advertiser."""
        return Market(self.goods, self.lots, [buyer for own in buyers for buyer in own])

    def by_line(self, buyers: Sequence[Sequence[Buyer]], buyer: Ints, item: Ints, impressions: Floats) -> list[Floats]:
        """A clearing's rows added up by advertiser, then line."""
        first_line = np.cumsum([0, *(len(each.items) for own in buyers for each in own)])
        lines = sums(first_line[buyer] + item, impressions, first_line[-1])
        return np.split(lines, np.cumsum([len(advertiser.goods) for advertiser in self.advertisers])[:-1])


def make_world(
    rng: np.random.Generator, publishers: Sequence[Publisher], advertisers: int, demand: Demand, quantities: float = 0
) -> World:
    goods = _pick_goods(rng, publishers)
    lots = [lot for publisher in publishers for lot in publisher.lots(goods)]
    stock = np.array([lot.impressions for lot in lots], float)
    sizes = StatementTable.of(lot.attributes for lot in lots).incidence(goods) @ stock
    supplied = [good for good, size in zip(goods, sizes, strict=True) if size > 0]
    if len(supplied) < FEWEST_LINES:
        raise InvalidInput(f"a simulation needs {FEWEST_LINES} goods with supply, and this log gives {len(supplied)}")
    money = MONEY_PER_FLOOR_VALUE * sum(lot.impressions * lot.floor_cpm for lot in lots) / 1000
    popularity = sizes[sizes > 0] ** (0.5 if demand == "broad" else -1) * rng.lognormal(0, 1, len(supplied))
    return World(
        supplied, lots, make_advertisers(rng, advertisers, popularity, money, 1000 * money / stock.sum(), quantities)
    )


def with_new_budgets(rng: np.random.Generator, world: World) -> World:
    """The same money in other hands, which moves demand between the goods."""
    budgets = draw_budgets(rng, len(world.advertisers), float(world.budgets.sum()))
    pairs = zip(world.advertisers, budgets, strict=True)
    return replace(world, advertisers=[advertiser.with_budget(budget) for advertiser, budget in pairs])


def _pick_goods(rng: np.random.Generator, publishers: Sequence[Publisher]) -> list[Statement]:
    """Any impression, and statements of one or two attributes of impressions drawn from the logs."""
    profiles = StatementTable.concatenate([publisher.profiles for publisher in publishers])
    share = np.concatenate([publisher.guaranteed for publisher in publishers]).astype(float)
    share /= share.sum()
    goods = {ANY: None}
    for row in rng.choice(len(share), 20 * GOODS, p=share).tolist():
        profile = profiles[row]
        good = profile.only(*rng.permutation(profile.attributes)[: rng.integers(1, 3)])
        if len(goods) < GOODS and share[profiles.satisfying(good)].sum() >= LEAST_GOOD_SHARE:
            goods[good] = None
    return list(goods)
