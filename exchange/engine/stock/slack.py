"""The ways in which placed claims can move to make room."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Ints, Mask, joined
from exchange.engine.flows.flow import UNLIMITED, Arcs, Paths, max_flow, renumbered
from exchange.engine.flows.sampled import SampledNetwork
from exchange.engine.groups import whole_sums
from exchange.engine.stock.contraction import contract
from exchange.engine.stock.pools import Pools, distinct_rows

_MANY_ARCS, _MANY_ARCS_PER_NODE = 30_000, 4
"""A sample saves work only in a network that is both large and dense."""


class Entry(NamedTuple):
    """A network for new claims. Claim `rows[i]` may draw on node `doors[i]`, which holds cells like `cells[i]`."""

    arcs: Arcs
    room: Ints
    rows: Ints
    doors: Ints
    cells: Ints


@dataclass(frozen=True, eq=False)
class Slack:
    """A residual network. A new claim can have as much as flows from its pools' nodes to `free` stock."""

    node_of_pool: Ints
    free: Ints
    arcs: Arcs
    most: Ints
    """No more than this can flow out of each node."""

    @classmethod
    def of(cls, pools: Pools, placed: Arcs) -> "Slack":
        free = pools.room - whole_sums(placed.heads, placed.capacities, len(pools.room))
        arcs = Arcs.join(pools.arcs, Arcs(placed.heads, placed.tails, placed.capacities))
        merged_into, free, arcs, most = contract(arcs, free)
        return cls(merged_into[pools.need_count :], free, arcs, most)

    @classmethod
    def join(cls, parts: Sequence["Slack"]) -> "Slack":
        counts = [len(part.free) for part in parts]
        arcs = Arcs(
            renumbered([part.arcs.tails for part in parts], counts),
            renumbered([part.arcs.heads for part in parts], counts),
            joined(part.arcs.capacities for part in parts),
        )
        node_of_pool = renumbered([part.node_of_pool for part in parts], counts)
        return cls(node_of_pool, joined(part.free for part in parts), arcs, joined(part.most for part in parts))

    def freed_by(self, offered: Ints) -> Ints:
        """How much of each node's free stock a maximum flow from `offered` fills."""
        # One quote asks this at several prices, which mostly reach the same stock.
        if (filled := self._last.get(key := offered.tobytes())) is None:
            self._last.clear()
            filled = self._last[key] = self._freed_by(offered)
        return filled

    @cached_property
    def _last(self) -> dict[bytes, Ints]:
        return {}

    def _freed_by(self, offered: Ints) -> Ints:
        # A node offered all that it could pass on gets everything behind its unlimited arcs, with no flow to solve.
        flooded = self._unlimited_paths.reachable((offered >= self.most) & (offered > 0))
        limited = self._limited_arcs
        overflow = limited.where(np.flatnonzero(flooded[limited.tails]))
        offered = offered + whole_sums(overflow.heads, overflow.capacities, len(offered))
        filled = np.where(flooded, self.free, np.minimum(offered, self.free))
        pressing = (offered > filled) & ~flooded
        if not pressing.any():
            return filled
        if len(self.arcs.tails) > max(_MANY_ARCS, _MANY_ARCS_PER_NODE * len(self.free)):
            return filled + self._sampled.flow((offered - filled) * pressing, filled, flooded).received
        involved = self._paths.reachable(pressing, barred=flooded)
        nodes = np.flatnonzero(involved)
        position = np.empty(len(offered), np.int64)
        position[nodes] = np.arange(len(nodes))
        tails, heads, capacities = self.arcs.where(
            np.flatnonzero(involved[self.arcs.tails] & involved[self.arcs.heads])
        )
        arcs = Arcs(position[tails], position[heads], capacities)
        filled[nodes] += max_flow(arcs, offered[nodes] - filled[nodes], self.free[nodes] - filled[nodes]).received
        return filled

    def entered_by(self, eligible: Mask, cell_node: Ints, cell_impressions: Ints) -> Entry:
        """The network for new claims, each of which may use the cells set in its row of `eligible`."""
        cells = np.flatnonzero(eligible.any(axis=0))
        examples, door_of_cell = distinct_rows(
            np.column_stack([cell_node[cells, None].view(np.uint8), np.packbits(eligible[:, cells], axis=0).T])
        )
        examples, doors = cells[examples], len(self.free) + np.arange(len(examples))
        rows, entered = np.nonzero(eligible[:, examples])
        involved = self._paths.reachable(np.bincount(cell_node[examples], minlength=len(self.free)) > 0)
        inward = Arcs(doors, cell_node[examples], whole_sums(door_of_cell, cell_impressions[cells], len(doors)))
        arcs = Arcs.join(self.arcs.where(involved[self.arcs.tails]), inward)
        room = np.append(self.free * involved, np.zeros_like(doors))
        return Entry(arcs, room, rows, doors[entered], examples[entered])

    @cached_property
    def _sampled(self) -> SampledNetwork:
        return SampledNetwork(self.arcs, self.free)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.arcs.tails, self.arcs.heads, len(self.free))

    @cached_property
    def _unlimited_paths(self) -> Paths:
        tails, heads, _ = self.arcs.where(self.arcs.capacities == UNLIMITED)
        return Paths(tails, heads, len(self.free))

    @cached_property
    def _limited_arcs(self) -> Arcs:
        return self.arcs.where(self.arcs.capacities < UNLIMITED)
