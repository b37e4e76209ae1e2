"""What a clearing is given. Prices are per thousand impressions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from exchange.engine.targeting.statements import Statement


@dataclass(frozen=True, slots=True)
class Lot:
    publisher: str
    attributes: Statement
    impressions: float
    floor_cpm: float


@dataclass(frozen=True, slots=True)
class Item:
    targeting: Statement
    weight: float


@dataclass(frozen=True, slots=True)
class Buyer:
    """A CES utility over items. The buyer spends nothing while its price index is above `max_cpm`."""

    id: str
    budget: float
    rho: float
    items: tuple[Item, ...]
    max_cpm: float | None = None
    max_impressions: float | None = None
    """Only for a buyer of one item, which then spends no more of its budget than these cost."""

    def scaled(self, factor: float) -> "Buyer":
        most = self.max_impressions
        return replace(self, budget=self.budget * factor, max_impressions=most and most * factor)


@dataclass(frozen=True, slots=True)
class Market:
    goods: Sequence[Statement]
    lots: Sequence[Lot]
    buyers: Sequence[Buyer]
