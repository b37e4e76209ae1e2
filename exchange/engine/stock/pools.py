"""Cells that can serve exactly the same needs are one pool, which keeps the flow problems small."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Ints
from exchange.engine.flows.flow import Arcs
from exchange.engine.groups import whole_sums
from exchange.engine.stock.timeline import Need, Timeline


@dataclass(frozen=True, eq=False)
class Pools:
    """A network whose nodes are the needs and then the pools, with an arc from a need to each pool it may use."""

    need_count: int
    node_of_cell: Ints
    room: Ints
    arcs: Arcs

    @classmethod
    def of(cls, timeline: Timeline, needs: Sequence[Need]) -> "Pools":
        # Two random 64-bit sums stand for the set of needs that a cell can serve.
        salts = np.random.default_rng(0).integers(0, 1 << 64, (2, len(needs)), np.uint64)
        keys = np.zeros((2, len(timeline.impressions)), np.uint64)
        for need, cell in timeline.pairs(needs):
            for key, salt in zip(keys, salts, strict=True):
                np.add.at(key, cell, salt.take(need))
        keys[:, timeline.impressions == 0] = 0
        examples, pool_of_cell = distinct_rows(keys.T)
        node_of_cell, stands_for_pool = len(needs) + pool_of_cell, np.zeros(len(pool_of_cell), bool)
        stands_for_pool[examples] = timeline.impressions[examples] > 0
        parts = []
        for need, cell in timeline.pairs(needs):
            kept = np.flatnonzero(stands_for_pool.take(cell))
            parts.append(Arcs.unlimited(need.take(kept), node_of_cell.take(cell.take(kept))))
        room = whole_sums(node_of_cell, timeline.impressions, len(needs) + len(examples))
        return cls(len(needs), node_of_cell, room, Arcs.join(*parts))

    def offer(self, amounts: Ints) -> Ints:
        """Amounts for the first needs, as an offer at every node."""
        return np.append(amounts, np.zeros(len(self.room) - len(amounts), np.int64))


def distinct_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """One example of each distinct row, and for every row the position of its example."""
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, examples, labels = np.unique(rows, return_index=True, return_inverse=True)
    return examples, labels
