"""The ways in which placed claims can move to make room."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Ints, Mask
from exchange.engine.stock.flow import Arcs, max_flow, totals
from exchange.engine.stock.pools import Pools, distinct_rows


@dataclass(frozen=True, eq=False)
class Slack:
    """A residual network. A new claim can have as much as flows from its pools' nodes to `free` stock."""

    node_of_pool: Ints
    free: Ints
    arcs: Arcs

    @classmethod
    def of(cls, pools: Pools, placed: Arcs) -> "Slack":
        free = pools.room - totals(placed.heads, placed.capacities, len(pools.room))
        arcs = Arcs.join(pools.arcs, Arcs(placed.heads, placed.tails, placed.capacities))
        return cls(np.arange(pools.need_count, len(free)), free, arcs)

    @classmethod
    def join(cls, parts: Sequence["Slack"]) -> "Slack":
        starts = np.cumsum([0, *(len(part.free) for part in parts)])
        none = np.zeros(0, np.int64)
        pairs = list(zip(parts, starts, strict=False))
        return cls(
            np.concatenate([none, *(part.node_of_pool + start for part, start in pairs)]),
            np.concatenate([none, *(part.free for part in parts)]),
            Arcs.join(*(Arcs(p.arcs.tails + start, p.arcs.heads + start, p.arcs.capacities) for p, start in pairs)),
        )

    def obtainable(self, offered: Ints) -> Ints:
        return max_flow(self.arcs, offered, self.free).sent

    def entered_by(self, eligible: Mask, cell_node: Ints, cell_impressions: Ints) -> tuple[Arcs, Ints]:
        """Arcs and room with a last node for each row of `eligible`, which draws on the cells set in that row."""
        cells = np.flatnonzero(eligible.any(axis=0))
        examples, door_of_cell = distinct_rows(
            np.column_stack([cell_node[cells, None].view(np.uint8), np.packbits(eligible[:, cells], axis=0).T])
        )
        doors = len(self.free) + np.arange(len(examples))
        rows, entered = np.nonzero(eligible[:, cells[examples]])
        arcs = Arcs.join(
            self.arcs,
            Arcs(doors, cell_node[cells[examples]], totals(door_of_cell, cell_impressions[cells], len(doors))),
            Arcs.unlimited(len(self.free) + len(doors) + rows, doors[entered]),
        )
        return arcs, np.append(self.free, np.zeros(len(doors) + len(eligible), np.int64))
