"""Cells that can serve exactly the same needs are one pool, which keeps the flow problems small."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Ints
from exchange.engine.groups import whole_sums
from exchange.engine.stock.flow import Arcs
from exchange.engine.stock.timeline import Need, Timeline

_MAX_MASK_BYTES = 32 << 20


@dataclass(frozen=True, eq=False)
class Pools:
    """A network whose nodes are the needs and then the pools, with an arc from a need to each pool it may use."""

    need_count: int
    node_of_cell: Ints
    room: Ints
    arcs: Arcs

    @classmethod
    def of(cls, timeline: Timeline, needs: Sequence[Need]) -> "Pools":
        cell_count = len(timeline.impressions)
        batch = 8 * max(1, _MAX_MASK_BYTES // (8 * cell_count + 1))
        signatures = np.zeros((cell_count, len(needs) // 8 + 1), np.uint8)
        for first in range(0, len(needs), batch):
            packed = np.packbits(timeline.eligible(needs[first : first + batch]), axis=0).T
            signatures[:, first // 8 : first // 8 + packed.shape[1]] = packed
        signatures[timeline.impressions == 0] = 0
        examples, pool_of_cell = distinct_rows(signatures)
        pools, users = np.nonzero(np.unpackbits(signatures[examples], axis=1).view(bool))
        node_of_cell = len(needs) + pool_of_cell
        room = whole_sums(node_of_cell, timeline.impressions, len(needs) + len(examples))
        return cls(len(needs), node_of_cell, room, Arcs.unlimited(users, len(needs) + pools))

    def offer(self, amounts: Ints) -> Ints:
        """Amounts for the first needs, as an offer at every node."""
        return np.append(amounts, np.zeros(len(self.room) - len(amounts), np.int64))


def distinct_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """One example of each distinct row, and for every row the position of its example."""
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, examples, labels = np.unique(rows, return_index=True, return_inverse=True)
    return examples, labels
