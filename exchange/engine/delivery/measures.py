"""What a solution means for each contract: how representative it is, and the bids that would win it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.delivery.problem import DeliveryProblem, DeliverySolution
from exchange.engine.groups import maxima, minima
from exchange.engine.representative.objectives import Objective


def representativeness(supply: Floats, rates: sparse.csr_array, impressions: sparse.csr_array) -> Floats:
    """How much of each contract's mix overlaps the mix of all that it could have had: 1 is a perfect sample.

    Both matrices are pools by contracts. A contract that got nothing has NaN.
    """
    offered, got = rates.multiply(supply[:, None]).tocsr(), rates.multiply(impressions).tocsr()
    totals = [np.asarray(part.sum(axis=0)) for part in (offered, got)]
    for part, total in zip((offered, got), totals, strict=True):
        part.data = part.data / np.where(total > 0, total, 1)[part.indices]
    return np.where(totals[1] > 0, np.minimum(offered.minimum(got).sum(axis=0), 1), np.nan)


def planned_impressions(problem: DeliveryProblem, solution: DeliverySolution) -> sparse.csr_array:
    return solution.shares.multiply(problem.supply[:, None]).tocsr()


@dataclass(frozen=True)
class PoolBids:
    """Bids that win the plan's shares against the pools' prices, without knowing which pool is at hand.

    A contract bids with `probability`. Under L2 the bid is uniform from `low_cpm` to `low_cpm + spread_cpm`, and under
    KL it is `low_cpm` plus an exponential of mean `spread_cpm`. Either way it is then multiplied by the rate.
    """

    probability: Floats
    low_cpm: Floats
    spread_cpm: Floats


def pool_bids(problem: DeliveryProblem, solution: DeliverySolution) -> PoolBids:
    pairs = problem.rates.tocoo()
    cheapest = minima(pairs.col, solution.pool_cpm[pairs.row] / pairs.data, len(problem.goal))
    probability = maxima(pairs.col, solution.shares.data, len(problem.goal), 0)
    low = np.where(np.isfinite(cheapest), cheapest, 0)
    if problem.objective is Objective.KL:
        return PoolBids(probability, low, problem.priority)
    return PoolBids(probability, low, np.maximum(solution.value_cpm + problem.priority - low, 0))
