"""What a delivery plan is made from, and what the solver finds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.representative.objectives import Objective

MAX_CONTRACTS = 5_000
MAX_POOLS = 2_000_000
MAX_PAIRS = 30_000_000
"""Pairs of a contract and a pool that it may use."""


@dataclass(frozen=True)
class DeliveryProblem:
    objective: Objective
    supply: Floats
    floor_cpm: Floats
    goal: Floats
    priority: Floats
    rates: sparse.csr_array
    """Pools by contracts: how much one impression counts. Only rates above 0 are stored."""
    penalty_cpm: Floats
    """The cost of a shortfall. Infinite where the contract is to be met whenever it can be."""
    supply_uncertainty: Floats
    """A contract's supply is its forecast times one factor, uniform within this distance of 1."""

    @cached_property
    def reach(self) -> Floats:
        """The supply that counts for each contract."""
        return np.asarray(self.rates.T @ self.supply, np.float64)

    @cached_property
    def even_share(self) -> Floats:
        """The share of each of its pools that would fill a contract, or 1 when it has no supply."""
        return np.divide(self.goal, self.reach, out=np.ones_like(self.goal), where=self.reach > 0)


@dataclass(frozen=True)
class DeliverySolution:
    value_cpm: Floats
    """One number per contract, from which prices and shares follow."""
    pool_cpm: Floats
    shares: sparse.csr_array
    """Pools by contracts, laid out like the problem's `rates`."""
    delivered: Floats
    shortfall: Floats
    error: float
    """The largest violation of an optimality condition, relative to the contract's goal."""
