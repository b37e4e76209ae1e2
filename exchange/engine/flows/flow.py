"""Maximum flow in exact 64-bit integers, on top of SciPy's 32-bit solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Ints, Mask, joined
from exchange.engine.groups import starts_of, whole_sums

UNLIMITED = 1 << 61

# SciPy adds the capacities of opposite arcs, so each gets only 30 of the 31 bits.
_SOLVER_BITS = 30
_SOLVER_LIMIT = (1 << _SOLVER_BITS) - 1


_EVEN_TURNS = 1 << 20
"""Shares come out equal to within one part in this many."""


class Arcs(NamedTuple):
    tails: Ints
    heads: Ints
    capacities: Ints

    @classmethod
    def unlimited(cls, tails: Ints, heads: Ints) -> "Arcs":
        return cls(tails, heads, np.full(len(tails), UNLIMITED))

    @classmethod
    def join(cls, *parts: "Arcs") -> "Arcs":
        return cls(*(joined(part[field] for part in parts) for field in range(3)))

    def where(self, chosen: Mask | Ints) -> "Arcs":
        return Arcs(self.tails[chosen], self.heads[chosen], self.capacities[chosen])


@dataclass(frozen=True, eq=False)
class Flow:
    """`net[i, j]` is what goes from node i to node j. The last two nodes are the source and the sink."""

    net: sparse.csr_array

    @property
    def sent(self) -> Ints:
        """How much of its offer each node got rid of."""
        return self._row(-2)

    @property
    def received(self) -> Ints:
        """How much of each node's room is filled."""
        return -self._row(-1)

    def along(self, tails: Ints, heads: Ints) -> Ints:
        return np.asarray(self.net[tails, heads], np.int64) if len(tails) else np.zeros(0, np.int64)

    def residual(self, arcs: Arcs) -> Arcs:
        """What more could pass between the nodes of these arcs, which the flow was found on."""
        count = self.net.shape[0]
        capacity = sparse.csr_array((arcs.capacities, (arcs.tails, arcs.heads)), (count, count))
        left = (capacity - self.net)[:-2, :-2].tocoo()
        return Arcs(left.row.astype(np.int64), left.col.astype(np.int64), left.data)

    def _row(self, from_end: int) -> Ints:
        entries = slice(self.net.indptr[from_end - 1], self.net.indptr[from_end])
        row = np.zeros(self.net.shape[0], np.int64)
        row[self.net.indices[entries]] = self.net.data[entries]
        return row[:-2]


def max_flow(arcs: Arcs, offered: Ints, room: Ints, start: Flow | None = None) -> Flow:
    """Move as much as possible of what nodes offer to nodes with room.

    No node sends or receives less than it did in `start`. Unlimited arcs must not be repeated.
    """
    source, sink = len(offered), len(offered) + 1
    senders, receivers = np.flatnonzero(offered), np.flatnonzero(room)
    tails, heads, capacities = Arcs.join(
        arcs,
        Arcs(np.full(len(senders), source), senders, offered[senders]),
        Arcs(receivers, np.full(len(receivers), sink), room[receivers]),
    )
    capacity = sparse.csr_array((capacities, (tails.astype(np.int32), heads.astype(np.int32))), (sink + 1, sink + 1))
    net = start.net if start else None
    # Solve in units so coarse that the largest offer or room fits, then for what is left in finer ones.
    least, most = sorted([int(offered.max(initial=0)), int(room.max(initial=0))])
    shift = _shift_to_fit(least) and _shift_to_fit(most)
    while True:
        residual = capacity if net is None else capacity - net
        coarse = np.minimum(residual.data >> shift, _SOLVER_LIMIT).astype(np.int32)
        graph = sparse.csr_array((coarse, residual.indices, residual.indptr), residual.shape)
        step = csgraph.maximum_flow(graph, source, sink).flow
        hit_limit = step.data.max(initial=0) == _SOLVER_LIMIT
        step.data = step.data.astype(np.int64) << shift
        net = step if net is None else net + step
        if hit_limit:
            shift += 1
        elif shift:
            # Less than one unit is left on each arc of some cut.
            shift = min(shift - 1, _shift_to_fit(residual.nnz << shift))
        else:
            return Flow(net)


def _shift_to_fit(amount: int) -> int:
    return max(0, (amount + 1).bit_length() - _SOLVER_BITS)


class Paths:
    """A directed graph that is searched many times."""

    def __init__(self, tails: Ints, heads: Ints, node_count: int) -> None:
        self._row_starts = starts_of(tails, node_count).astype(np.int32)
        self._heads = heads[np.argsort(tails, kind="stable")].astype(np.int32)
        self._lengths = np.ones(len(heads) + node_count)

    def reachable(self, starts: Mask, barred: Mask | None = None) -> Mask:
        """The nodes to which a path leads from one of `starts`, themselves included, avoiding `barred`."""
        root = np.int32(len(starts))
        heads = self._heads if barred is None else np.where(barred.take(self._heads), root, self._heads)
        heads = np.append(heads, np.flatnonzero(starts).astype(np.int32))
        rows = self._lengths[: len(heads)], heads, np.append(self._row_starts, np.int32(len(heads)))
        graph = sparse.csr_array(rows, (root + 1, root + 1))
        reached = np.zeros(root + 1, bool)
        reached[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
        return reached[:-1]


def renumbered(parts: Sequence[Ints], counts: Sequence[int]) -> Ints:
    """Positions within parts of the given sizes, as positions within the whole."""
    return joined(part + start for part, start in zip(parts, np.cumsum([0, *counts]), strict=False))


def serve_in_order(arcs: Arcs, room: Ints, nodes: Ints, amounts: Ints, priorities: Ints) -> Ints:
    """How much of each amount, offered at its node, finds room when lower priorities are served first."""
    distinct, turns = np.unique(priorities, return_inverse=True)
    last_turn, in_last_turn = _serve_by_turns(
        arcs, room, len(distinct), lambda turn: whole_sums(nodes, amounts * (turns < turn[nodes]), len(room))
    )
    whole, last = amounts * (turns < last_turn[nodes]), amounts * (turns == last_turn[nodes])
    return whole + share_in_order(in_last_turn, nodes, last)


def serve_evenly(arcs: Arcs, room: Ints, offered: Ints) -> Ints:
    """How much of each node's offer finds room, when all send the same share of theirs for as long as they can."""

    def before(turn: Ints) -> Ints:
        return (offered * (turn / _EVEN_TURNS)).astype(np.int64)

    last_turn, in_last_turn = _serve_by_turns(arcs, room, _EVEN_TURNS, before)
    return before(last_turn) + in_last_turn


def _serve_by_turns(arcs: Arcs, room: Ints, turns: int, offered_before: Callable[[Ints], Ints]) -> tuple[Ints, Ints]:
    """The last turn in which each node can send, and what it sends then. All that it offers earlier finds room.

    The arcs must be unlimited. Once a node is cut off from all room it stays so. That moment is found for
    all nodes at once by bisection, with one flow for each halving instead of one for each turn.
    """
    count = len(room)
    last_turn = np.zeros(count, np.int64)
    for bit in reversed(range(max(0, turns - 1).bit_length())):
        trial = last_turn + (1 << bit)
        flow = max_flow(arcs, offered_before(trial), room)
        used = arcs.where(flow.along(arcs.tails, arcs.heads) > 0)
        backwards = Paths(np.append(arcs.heads, used.tails), np.append(arcs.tails, used.heads), count)
        still_open = backwards.reachable(flow.received < room)
        last_turn[still_open] = trial[still_open]
        arcs = arcs.where(still_open[arcs.tails] == still_open[arcs.heads])
    before = offered_before(last_turn)
    flow = max_flow(arcs, offered_before(last_turn + 1), room, start=max_flow(arcs, before, room))
    return last_turn, flow.sent - before


def share_in_order(stock: Ints, bins: Ints, amounts: Ints) -> Ints:
    """Give each amount what the earlier amounts of its bin have left of that bin's stock."""
    order = np.argsort(bins, kind="stable")
    per_bin = whole_sums(bins, amounts, len(stock))
    ahead = np.empty(len(bins), np.int64)
    ahead[order] = np.cumsum(amounts[order]) - amounts[order]
    return np.clip(stock[bins] - (ahead - (np.cumsum(per_bin) - per_bin)[bins]), 0, amounts)
