"""The share of each price that each contract should win: the optimum of the paper's (8), for L2 or KL."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.control import Deadline
from exchange.engine.representative.ascent import ConcaveProgram, Iterate, maximise
from exchange.engine.representative.curvature import Dense
from exchange.engine.representative.objectives import Objective
from exchange.engine.representative.pool_prices import Claims
from exchange.errors import NotCertified

_AIM = 1e-10
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Allocation:
    """Each price is a pool. A contract's gain there is `level − decay × (price − target)`, less the pool's premium."""

    objective: Objective
    even_share: Floats
    target_cpm: Floats
    level: Floats
    decay: Floats

    @property
    def aversion(self) -> Floats:
        # The paper's L2 distance is between shares, not between their ratios to the even share.
        return 1 / self.even_share if self.objective is Objective.L2 else np.ones_like(self.even_share)

    def gains(self, cpm: Floats) -> Floats:
        return self.level - self.decay * (cpm[:, None] - self.target_cpm)

    def lifts(self, cpm: Floats) -> tuple[Floats, Floats]:
        """Prices by contracts, and the premium at each price that keeps the shares within the supply."""
        count, gains = len(cpm), self.gains(cpm)
        per_price = np.full(count, len(self.level))
        claims = Claims(self.objective, per_price, np.tile(self.even_share, count), np.tile(self.aversion, count))
        premium = claims.prices(gains.ravel(), np.zeros(count), np.zeros(count))
        return claims.lifts(gains.ravel(), premium).reshape(gains.shape), premium

    def shares(self, cpm: Floats) -> Floats:
        return self.even_share * self.lifts(cpm)[0]


def allocate(
    objective: Objective,
    landscape: Landscape,
    even_share: Floats,
    target_cpm: Floats,
    deadline: Deadline,
    near: Allocation | None = None,
) -> Allocation:
    """The coupled optimum for targets that can be reached together. `near` is a good place to start."""
    count = len(even_share)
    cpm_unit = np.maximum(target_cpm, 1e-4 * landscape.mean_cpm)

    def allocation_at(position: Floats) -> Allocation:
        return Allocation(objective, even_share, target_cpm, position[:count], position[count:])

    weight = even_share / allocation_at(np.zeros(2 * count)).aversion
    program = ConcaveProgram(
        lambda position: _iterate(landscape, allocation_at(position), weight),
        np.r_[np.full(count, -np.inf), np.zeros(count)],
        np.full(2 * count, np.inf),
        np.r_[weight, weight * cpm_unit],
        np.r_[np.ones(count), 1 / cpm_unit],
    )
    start = np.r_[near.level, near.decay] if near else np.r_[np.zeros(count), 0.5 / cpm_unit]
    best = maximise(program, start, _AIM, deadline)
    if not program.error(best) <= _TOLERANCE:
        raise NotCertified(f"the allocation misses a goal or a target by {program.error(best):.1e} of it")
    return allocation_at(best.position)


def _iterate(landscape: Landscape, allocation: Allocation, weight: Floats) -> Iterate:
    lifts, premium = allocation.lifts(landscape.cpm)
    excess_cpm = landscape.cpm[:, None] - allocation.target_cpm
    worth = weight * allocation.level
    cost = float(landscape.weight @ (allocation.objective.area(lifts) @ weight + premium))
    gradient = np.r_[weight * (1 - landscape.weight @ lifts), weight * (landscape.weight @ (lifts * excess_cpm))]
    curvature = partial(_curvature, landscape, allocation, lifts, premium, excess_cpm)
    noise = 1e-13 * (float(np.abs(worth).sum()) + cost)
    return Iterate(
        np.r_[allocation.level, allocation.decay],
        float(worth.sum()) - cost,
        noise,
        gradient,
        lambda: Dense(curvature()),
    )


def _curvature(landscape: Landscape, allocation: Allocation, lifts: Floats, premium: Floats, excess: Floats) -> Floats:
    response = allocation.even_share * allocation.objective.slope(lifts)
    own = response / allocation.aversion
    plain, mixed, squared = (np.diag(landscape.weight @ (own * excess**power)) for power in range(3))
    fall = response @ allocation.aversion
    full = (premium > 0) & (fall > 0)
    coupling = np.hstack([response[full], -(response * excess)[full]])
    coupling *= np.sqrt(landscape.weight[full] / fall[full])[:, None]
    matrix: Floats = np.block([[plain, -mixed], [-mixed, squared]]) - coupling.T @ coupling
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return matrix
