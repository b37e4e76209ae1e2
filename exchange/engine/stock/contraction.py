"""Shrink a network so that the maximum flow to its free stock stays the same, whatever is offered and where."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Ints, Mask
from exchange.engine.flows.flow import UNLIMITED, Arcs
from exchange.engine.groups import owners_of, sums, whole_sums

Bits = NDArray[np.uint64]

_ROUNDS = 2
_WORTH_A_ROUND = 0.02
_TIGHTENINGS = 3
_EXACT_IN_FLOATS = 1 << 53

# Knowing who reaches whom takes a bit for each pair of nodes. Larger networks make do with looser bounds.
_MAX_CLOSURE_NODES = 2_048
_MAX_CLOSURE_BITS = 1 << 27


def contract(arcs: Arcs, free: Ints) -> tuple[Ints, Ints, Arcs, Ints]:
    """The new node of each old one; then the new network's free stock, arcs, and bound on each node's outflow."""
    merged_into = np.arange(len(free))
    arcs = _merged(arcs, merged_into, len(free))
    for _ in range(_ROUNDS):
        most = _most_outflow(arcs, free)
        if not _closure_fits(arcs, len(free)) and not _would_shrink(arcs, most):
            return merged_into, free, arcs, most
        tails, heads, capacities = arcs.where(most[arcs.heads] > 0)
        # An arc that can carry all that its head can pass on is never the bottleneck.
        arcs = Arcs(tails, heads, np.where(capacities >= most[heads], UNLIMITED, capacities))
        count, labels = _equivalent_nodes(arcs, free, most == 0)
        merged_into, free, arcs = labels[merged_into], whole_sums(labels, free, count), _merged(arcs, labels, count)
        arcs = _without_shortcuts(arcs, count)
    return merged_into, free, arcs, _most_outflow(arcs, free)


def _would_shrink(arcs: Arcs, most: Ints) -> bool:
    """Nodes merge where they lead nowhere, or along arcs that become unlimited."""
    _, heads, capacities = arcs.where(np.flatnonzero(arcs.capacities < UNLIMITED))
    return bool((capacities >= most[heads]).sum() + (most == 0).sum() >= _WORTH_A_ROUND * len(most))


def _most_outflow(arcs: Arcs, free: Ints) -> Ints:
    """A node passes on no more than the free stock that it reaches, nor than its arcs can carry away."""
    count = len(free)
    most = np.full(count, free.sum())
    if _closure_fits(arcs, count):
        stocked = np.flatnonzero(free)
        reached = _closure(arcs, _bit_rows(count, stocked)).view(np.uint8)
        most = np.unpackbits(reached, axis=1, count=len(stocked)) @ free[stocked]
    for _ in range(_TIGHTENINGS):
        carried = free + sums(arcs.tails, np.minimum(arcs.capacities, most[arcs.heads]), count)
        tighter = carried < np.minimum(most, _EXACT_IN_FLOATS)
        most[tighter] = carried[tighter]
    return most


def _equivalent_nodes(arcs: Arcs, free: Ints, dead: Mask) -> tuple[int, Ints]:
    """Merge cycles of unlimited arcs, each mere relay with its only outlet, and all that leads nowhere."""
    tails, heads, _ = arcs.where(arcs.capacities == UNLIMITED)
    relay = ((np.bincount(arcs.tails, minlength=len(free)) == 1) & (free == 0))[tails]
    ring = np.flatnonzero(dead)
    ends = np.concatenate([tails, heads[relay], ring]), np.concatenate([heads, tails[relay], np.roll(ring, 1)])
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (len(free), len(free)))
    count, labels = csgraph.connected_components(graph, connection="strong")
    return count, labels.astype(np.int64)


def _merged(arcs: Arcs, labels: Ints, count: int) -> Arcs:
    """Arcs between labels, sorted by tail, without loops, and with parallel ones added up."""
    tails, heads = labels[arcs.tails], labels[arcs.heads]
    apart = tails != heads
    tails, heads, capacities = Arcs(tails, heads, arcs.capacities).where(np.flatnonzero(apart))
    # SciPy adds up parallel arcs in linear time. A sum that overflows has an unlimited arc in it, and is put right.
    ends = tails.astype(np.int32), heads.astype(np.int32)
    total = sparse.csr_array((capacities, ends), (count, count))
    if total.nnz < len(tails):
        unlimited = sparse.csr_array((capacities == UNLIMITED, ends), (count, count))
        total.data[unlimited.data] = UNLIMITED
    return Arcs(owners_of(total.indptr), total.indices.astype(np.int64), total.data)


def _without_shortcuts(arcs: Arcs, count: int) -> Arcs:
    """Drop each arc beside which runs a longer path of unlimited arcs. Those must form no cycle."""
    if not _closure_fits(arcs, count):
        return arcs
    unlimited = arcs.where(arcs.capacities == UNLIMITED)
    beyond_one_step = _of_heads(unlimited, _closure(unlimited, _bit_rows(count, np.arange(count))))
    beyond_two_steps = _of_heads(unlimited, beyond_one_step).view(np.uint8)
    return arcs.where(beyond_two_steps[arcs.tails, arcs.heads // 8] & (128 >> arcs.heads % 8) == 0)


def _closure_fits(arcs: Arcs, count: int) -> bool:
    return count <= _MAX_CLOSURE_NODES and count * len(arcs.tails) <= _MAX_CLOSURE_BITS


def _bit_rows(count: int, marked: Ints) -> Bits:
    """A row of bits for each node, in which node `marked[i]` has bit `i` set."""
    rows = np.zeros((count, 8 * (len(marked) // 64 + 1)), np.uint8)
    bits = np.arange(len(marked))
    rows[marked, bits // 8] = 128 >> bits % 8
    return rows.view(np.uint64)


def _closure(arcs: Arcs, rows: Bits) -> Bits:
    """For each node, the union of the rows of all the nodes that it reaches, itself included."""
    while not np.array_equal(rows, wider := rows | _of_heads(arcs, rows)):
        rows = wider
    return rows


def _of_heads(arcs: Arcs, rows: Bits) -> Bits:
    """For each node, the union of the rows at the heads of its arcs, which are sorted by tail."""
    firsts = np.flatnonzero(np.diff(arcs.tails, prepend=-1))
    unions = np.zeros_like(rows)
    unions[arcs.tails[firsts]] = np.bitwise_or.reduceat(rows.take(arcs.heads, axis=0), firsts)
    return unions
