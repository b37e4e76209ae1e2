"""From goals and target prices to bids, raising the targets together no more than independent bidding needs."""

import math
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.allocation import Allocation, allocate
from exchange.engine.bidding.bids import bid_cdfs, is_decentralisable
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.representative.objectives import Objective
from exchange.errors import InvalidInput

# At the very lowest target the multipliers are infinite, so a target is solved at least this far above it.
_MARGIN = 1e-6
# A lognormal's bins put its lowest target a little above the exact one.
_GRACE = 1e-4
_SCALE_PRECISION = 1e-5


class UnreachableTarget(InvalidInput):
    """A mean price below that of the cheapest impressions that would fill the contract."""


@dataclass(frozen=True)
class BiddingProblem:
    objective: Objective
    supply: float
    landscape: Landscape
    goal: Floats
    target_cpm: Floats


@dataclass(frozen=True)
class BiddingSolution:
    target_scale: float
    optimum: Floats | None
    """Prices by contracts: the coupled optimum at the targets as given, or None if they cannot all be reached."""
    shares: Floats
    """What the bids win, likewise."""
    bid_cdfs: list[Floats]


def solve_bidding(problem: BiddingProblem, deadline: Deadline = NO_DEADLINE) -> BiddingSolution:
    landscape, active = problem.landscape, np.flatnonzero(problem.goal > 0)
    if problem.goal.sum() > problem.supply * (1 + 1e-12):
        raise InvalidInput(
            f"ask for {problem.goal.sum():,.10g} impressions, and the supply is {problem.supply:,.10g}", "contracts"
        )
    shares, cdfs = np.zeros((len(landscape.cpm), len(problem.goal))), [np.array([[0.0, 1.0]])] * len(problem.goal)
    if not len(active):
        return BiddingSolution(1.0, shares, shares, cdfs)
    share, target = problem.goal[active] / problem.supply, problem.target_cpm[active]
    # Free impressions can make a target of 0 reachable, and the search divides by it.
    target = np.maximum(target, 1e-9 * landscape.mean_cpm + 1e-30)
    lowest = landscape.least_spend(share) / share
    if (unreachable := np.flatnonzero(target * (1 + _GRACE) < lowest)).size:
        first = unreachable[0]
        raise UnreachableTarget(
            f"{problem.target_cpm[active[first]]:g} cannot be reached; the lowest reachable target is "
            f"{lowest[first]:.6g}, the mean price of the cheapest {100 * share[first]:.4g}% of impressions",
            f"contracts[{active[first]}].target_cpm",
        )
    scale, as_given, allocation = _least_scale(problem.objective, landscape, share, target, deadline)
    if scale > 1 and (free := active[problem.target_cpm[active] == 0]).size:
        raise UnreachableTarget(
            "0 cannot be reached beside the other contracts, and cannot be scaled; give a target above 0",
            f"contracts[{free[0]}].target_cpm",
        )
    optimum = None
    if as_given is not None:
        optimum = shares.copy()
        optimum[:, active] = as_given.shares(landscape.cpm)
    shares[:, active] = allocation.shares(landscape.cpm)
    for position, cdf in zip(active, bid_cdfs(allocation, landscape), strict=True):
        cdfs[position] = cdf
    return BiddingSolution(scale, optimum, shares, cdfs)


def _least_scale(
    objective: Objective, landscape: Landscape, share: Floats, target: Floats, deadline: Deadline
) -> tuple[float, Allocation | None, Allocation]:
    """The scale, the optimum at scale 1 if there is one, and the optimum at the scale."""

    def at(scale: float, near: Allocation | None) -> Allocation:
        # No mean price can be above the top one, and a huge target would swamp the prices in rounding.
        return allocate(objective, landscape, share, np.minimum(target * scale, landscape.winning_cpm), deadline, near)

    # The contracts with the k lowest targets must together afford the cheapest impressions that fill them.
    order = np.argsort(target)
    needed = landscape.least_spend(share[order].cumsum()) / (share * target)[order].cumsum()
    reachable = float(needed.max()) * (1 + _MARGIN)
    as_given = at(max(reachable, 1), None) if reachable <= 1 + _GRACE + _MARGIN else None
    if as_given is not None and is_decentralisable(as_given, landscape.cpm):
        return 1.0, as_given, as_given
    # At the upper end every target is the mean price or more, so every share is flat.
    low, high = max(reachable, 1), max(landscape.mean_cpm / float(target.min()), reachable)
    flat = np.zeros(len(share))
    best, near = Allocation(objective, share, target, flat, flat), None
    while high > low * (1 + _SCALE_PRECISION):
        middle = math.sqrt(low * high)
        near = at(middle, near)
        if is_decentralisable(near, landscape.cpm):
            high, best = middle, near
        else:
            low = middle
    return high, as_given, best
