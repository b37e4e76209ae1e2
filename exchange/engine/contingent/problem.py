"""The allocation problem: maximise the sum of agents' values, given each category's supply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.contingent.curves import Curves
from exchange.engine.contingent.sims.arcs import Arcs
from exchange.engine.contingent.valuations import LARGEST, SMALLEST, Linear, Valuation
from exchange.engine.groups import sums
from exchange.errors import InvalidInput
from exchange.limits import MAX_FILE_NUMBER

PUBLISHER = -1
"""The owner of the agent that stands for what the publisher keeps."""


@dataclass(frozen=True)
class Problem:
    """An agent is one substitution set. A buyer owns one agent or several, and its value is the sum of theirs."""

    supply: Floats
    arcs: Arcs
    curves: Curves
    owner: Ints
    """Each agent's buyer, counted from 0, or `PUBLISHER`."""
    must_certify: bool = True
    """If not, an allocation that rounding keeps from its certificate is returned rather than refused."""

    @classmethod
    def of(
        cls,
        supply: ArrayLike,
        valuations: Sequence[Valuation],
        coefficients: Any,
        owner: ArrayLike | None = None,
        floors: ArrayLike | None = None,
    ) -> "Problem":
        """`coefficients` is a dense or sparse matrix with a row per agent and a column per category.

        With `floors`, which are per impression, the publisher joins as the last agent and values what it keeps at them.
        """
        matrix = sparse.csc_array(coefficients, dtype=float)
        if matrix.shape != (len(valuations), np.size(supply)):
            raise InvalidInput("needs a row for each agent and a column for each category", "coefficients")
        owners = np.arange(len(valuations)) if owner is None else np.asarray(owner, np.int64)
        if floors is not None:
            matrix = sparse.vstack([matrix, sparse.csc_array(np.atleast_2d(floors), dtype=float)], format="csc")
            valuations, owners = [*valuations, Linear(1.0)], np.append(owners, PUBLISHER)
        if not (matrix.has_canonical_format and matrix.data.all()):
            matrix = matrix.copy()
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        if matrix.nnz and not SMALLEST <= matrix.data.min() <= matrix.data.max() <= LARGEST:
            raise InvalidInput(f"each must be 0, or from {SMALLEST:g} to {LARGEST:g}", "coefficients")
        return cls(np.zeros(matrix.shape[1]), Arcs(matrix.T), Curves.of(valuations), owners).with_supply(supply)

    def with_supply(self, supply: ArrayLike) -> "Problem":
        impressions = np.array(supply, float)
        if impressions.shape != self.supply.shape or not ((impressions >= 0) & (impressions <= MAX_FILE_NUMBER)).all():
            raise InvalidInput(f"needs a number from 0 to {MAX_FILE_NUMBER:g} for each category", "supply")
        return replace(self, supply=impressions)

    def without(self, buyers: ArrayLike) -> "Problem":
        """The same agents and categories, but these buyers want nothing."""
        return replace(self, arcs=self.arcs.where(~np.isin(self.owner, buyers)[self.arcs.agent]))

    def after(self, held: Floats) -> "Problem":
        """The problem of sharing out `supply` among agents that already hold these units."""
        return replace(self, curves=self.curves.after(held))

    @property
    def buyers(self) -> int:
        return int(self.owner.max(initial=PUBLISHER)) + 1

    def by_buyer(self, amounts: Floats) -> Floats:
        """Sum one amount per agent into one per buyer."""
        return sums(self.owner + 1, amounts, self.buyers + 1)[1:]

    @cached_property
    def live(self) -> Mask:
        """The categories that have both supply and a bidder."""
        return (self.supply > 0) & (self.arcs.bidders > 0)

    @cached_property
    def reach(self) -> Floats:
        """Each agent's units if it had all the supply."""
        reach: Floats = self.supply @ self.arcs.matrix
        return reach

    @cached_property
    def tail_log_value(self) -> float:
        return self.curves.tail_log_value(self.reach) if self.curves.stepped.any() else -np.inf
