"""Arcs: the pairs of a category and an agent that has a coefficient for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.noise import at_least

# Passes over all arcs go block by block, so that their temporaries stay in cache and memory stays flat.
_BLOCK_ARCS = 1 << 15


@dataclass(frozen=True)
class ArcList:
    """A few arcs in any order."""

    category: Ints
    agent: Ints
    coefficient: Floats

    def __len__(self) -> int:
        return len(self.category)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "ArcList":
        return ArcList(self.category[chosen], self.agent[chosen], self.coefficient[chosen])

    def __add__(self, other: "ArcList") -> "ArcList":
        return ArcList(
            np.concatenate([self.category, other.category]),
            np.concatenate([self.agent, other.agent]),
            np.concatenate([self.coefficient, other.coefficient]),
        )

    @property
    def keys(self) -> Ints:
        """A number that names each arc."""
        return self.category << 32 | self.agent


NO_ARCS = ArcList(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Block:
    """A run of arcs that covers whole categories."""

    arcs: slice
    categories: Ints
    starts: Ints
    counts: Ints


class Arcs:
    """All arcs, as a matrix of positive coefficients with a row per category and a column per agent."""

    def __init__(self, matrix: sparse.csr_array, log_coefficient: Floats | None = None) -> None:
        self.matrix = matrix
        self.agent: NDArray[Any] = matrix.indices
        self.coefficient: Floats = matrix.data
        self.log_coefficient = np.log(self.coefficient) if log_coefficient is None else log_coefficient
        self.bidders: Ints = np.diff(matrix.indptr).astype(np.int64)

    def __len__(self) -> int:
        return len(self.agent)

    @cached_property
    def blocks(self) -> list[Block]:
        wanted = np.flatnonzero(self.bidders)
        starts = self.matrix.indptr[wanted].astype(np.int64)
        cuts = np.unique(np.append(np.searchsorted(starts, np.arange(0, len(self), _BLOCK_ARCS)), len(wanted)))
        return [
            Block(
                slice(starts[first], self.matrix.indptr[wanted[end - 1] + 1]),
                wanted[first:end],
                starts[first:end] - starts[first],
                self.bidders[wanted[first:end]],
            )
            for first, end in pairwise(cuts)
        ]

    def log_bids(self, log_marginal: Floats) -> Iterator[tuple[Block, Floats]]:
        """What one more impression is worth along each arc."""
        for block in self.blocks:
            bids = log_marginal.take(self.agent[block.arcs], mode="clip")
            bids += self.log_coefficient[block.arcs]
            yield block, bids

    def best_log_bids(self, log_marginal: Floats) -> Floats:
        best = np.full(len(self.bidders), -np.inf)
        for block, bids in self.log_bids(log_marginal):
            best[block.categories] = np.maximum.reduceat(bids, block.starts)
        return best

    def best_bidders(self, log_marginal: Floats, categories: Ints) -> ArcList:
        """The arc with the highest bid in each of `categories`, all of which somebody wants."""
        rows = Arcs(self.matrix[categories])
        best = [np.zeros(0, np.int64)]
        for block, bids in rows.log_bids(log_marginal):
            top = np.flatnonzero(at_least(bids, np.maximum.reduceat(bids, block.starts).repeat(block.counts)))
            best.append(top[np.searchsorted(top, block.starts)] + block.arcs.start)
        found = rows.listed(np.concatenate(best))
        return ArcList(categories, found.agent, found.coefficient)

    def of_category(self, category: int) -> tuple[Ints, Floats]:
        """The agents that want a category, and their coefficients."""
        row = slice(self.matrix.indptr[category], self.matrix.indptr[category + 1])
        return self.agent[row].astype(np.int64), self.coefficient[row]

    def listed(self, positions: Ints) -> ArcList:
        category = np.searchsorted(self.matrix.indptr, positions, side="right") - 1
        return ArcList(category, self.agent[positions].astype(np.int64), self.coefficient[positions])

    def look_up(self, arcs: ArcList) -> ArcList:
        """The same pairs with the coefficients that they have here, 0 where there is no such arc."""
        return ArcList(arcs.category, arcs.agent, self.matrix[arcs.category, arcs.agent]) if len(arcs) else arcs

    def where(self, keep: Mask) -> "Arcs":
        starts = np.zeros_like(self.matrix.indptr)
        for block in self.blocks:
            starts[block.categories + 1] = np.add.reduceat(keep[block.arcs], block.starts, dtype=starts.dtype)
        parts = self.coefficient[keep], self.agent[keep], starts.cumsum(dtype=starts.dtype)
        return Arcs(sparse.csr_array(parts, shape=self.matrix.shape), self.log_coefficient[keep])
