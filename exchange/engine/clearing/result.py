"""What a clearing finds. Lots, goods, buyers and items are positions in the market, from 0."""

from dataclasses import dataclass
from typing import Literal

from exchange.engine.arrays import Floats, Ints

Method = Literal["newton", "ascending"]
PriceCause = Literal["no_supply", "floor", "scarcity", "another_good"]

UNFAIR = "The result is certified, but stock at its floor and buyers at their cap may not have had equal shares."


@dataclass(frozen=True)
class Sold:
    """Row `i`: `lot[i]` sells `impressions[i]` as `good[i]`."""

    lot: Ints
    good: Ints
    impressions: Floats


@dataclass(frozen=True)
class Bought:
    """Row `i`: `buyer[i]` fills `impressions[i]` of its `item[i]` with `good[i]`."""

    buyer: Ints
    item: Ints
    good: Ints
    impressions: Floats


@dataclass(frozen=True, slots=True)
class GoodReport:
    """Why a good costs what it does. Quantities are impressions."""

    demanded: float
    supplied: float
    matched: float
    """All the stock that satisfies the good, whatever it was sold as."""
    set_by: PriceCause
    set_by_good: int | None = None
    """With `another_good`: the good whose buyers bid up this good's cheapest stock."""


@dataclass(frozen=True, slots=True)
class TracePoint:
    iteration: int
    seconds: float
    imbalance: float
    """The share of the market's money that excess demand and excess supply then stood for."""


@dataclass(frozen=True)
class Certificate:
    method: Method
    largest_imbalance: float
    """The largest gap between demand and supply, as a share of the larger of the two."""
    duality_gap: float
    """How far the allocation's welfare is below the bound that the prices prove, as a share of all budgets."""
    iterations: int
    seconds: float
    trace: tuple[TracePoint, ...]
    fair: bool = True
    """False if the fair rule was not finished. Ties are then shared only as fairly as was reached."""


@dataclass(frozen=True)
class Equilibrium:
    prices: Floats
    """The CPM of each good; NaN where there is no supply."""
    sold: Sold
    bought: Bought
    goods: tuple[GoodReport, ...]
    certificate: Certificate
