"""Cutting a grown tree back to few lots: its top divides regions, and a chain of tests divides each region."""

import heapq
from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.supply.trees.growth import Node, leaf_of
from exchange.engine.supply.trees.reveal import reveal
from exchange.engine.supply.trees.selection import Choice, choose
from exchange.engine.supply.trees.signatures import Signatures
from exchange.engine.targeting.common import shared_columns

_LOTS_PER_REGION = 16


def prune(nodes: list[Node], signatures: Signatures, max_lots: int) -> list[Node]:
    """A tree of at most `max_lots` leaves, up to half of which may go to showing goods that would be unseen."""
    if (len(nodes) + 1) // 2 == np.count_nonzero(signatures.impressions) == len(signatures.impressions) <= max_lots:
        return nodes
    top, below = _top(nodes, min(max_lots, len(signatures.impressions)) // _LOTS_PER_REGION)
    leaf = leaf_of(nodes, signatures)
    region_of_node = np.zeros(len(nodes), np.int64)
    for region, positions in enumerate(below.values()):
        region_of_node[positions] = region
    region_of = region_of_node[leaf]

    shared = _shared_goods(nodes, signatures, leaf)
    everywhere = shared_columns(region_of, len(below), signatures.satisfies)
    proposals = [
        [frozenset(goods), *(shared[position] for position in positions if position in shared)]
        for goods, positions in zip(everywhere, below.values(), strict=True)
    ]
    choices, lots_after = choose(signatures, region_of, proposals, max_lots)
    covers = _covers(choices, signatures, region_of)

    lots, least_lots = max_lots, max(len(below), (max_lots + 1) // 2)
    while True:
        made = max(step for step, count in enumerate(lots_after) if count <= lots)
        pruned = list(top)
        for position, ranked in zip(below, covers, strict=True):
            _chain(pruned, position, [(choices[i], rows) for i, rows in ranked if i < made < choices[i].needless_from])
        used = (len(pruned) + 1) // 2
        unseen = reveal(pruned, signatures, max_lots - used)
        if not unseen or lots == least_lots:
            return pruned
        lots = max(least_lots, min(lots, used) - 2 * unseen)


def _top(nodes: list[Node], regions: int) -> tuple[list[Node], dict[int, list[int]]]:
    """Every split of floors, then those of the largest subtrees. For each leaf of that top, the nodes under it."""
    sizes = [1] * len(nodes)
    for position in reversed(range(len(nodes))):
        sizes[position] += sum(sizes[child] for child in nodes[position].children)

    def entry(position: int, place: int) -> tuple[bool, int, int, int]:
        return nodes[position].floor_above_cpm is None, -sizes[position], position, place

    top, leaves = [Node()], [entry(0, 0)]
    while (node := nodes[leaves[0][2]]).children and (len(leaves) < regions or node.floor_above_cpm is not None):
        top[heapq.heappop(leaves)[3]] = replace(node, children=[len(top), len(top) + 1])
        for child in node.children:
            heapq.heappush(leaves, entry(child, len(top)))
            top.append(Node())
    below = {place: [position] for _, _, position, place in sorted(leaves)}
    for positions in below.values():
        for position in positions:
            positions += nodes[position].children
    return top, below


def _shared_goods(nodes: list[Node], signatures: Signatures, leaf: Ints) -> dict[int, frozenset[int]]:
    """For each node that holds some of the sample, the goods that all of those signatures satisfy."""
    rows = signatures.sample[0]
    at_leaves = shared_columns(leaf[rows], len(nodes), signatures.satisfies[rows])
    shared = {position: frozenset(at_leaves[position]) for position in set(leaf[rows].tolist())}
    for position in reversed(range(len(nodes))):
        if sides := [shared[child] for child in nodes[position].children if child in shared]:
            shared[position] = frozenset.intersection(*sides)
    return shared


def _covers(choices: list[Choice], signatures: Signatures, region_of: Ints) -> list[list[tuple[int, Ints]]]:
    """For each region, the positions of its choices from the highest score down, and the signatures that suit each."""
    ranked: list[list[int]] = [[] for _ in range(region_of.max() + 1)]
    for position in sorted(range(len(choices)), key=lambda position: -choices[position].score):
        ranked[choices[position].region].append(position)
    covers = []
    for region, positions in enumerate(ranked):
        rows = np.flatnonzero(region_of == region)
        suited = signatures.satisfying_all(rows, [choices[position].goods for position in positions])
        covers.append([(position, rows[cover]) for position, cover in zip(positions, suited, strict=True)])
    return covers


def _chain(nodes: list[Node], position: int, choices: list[tuple[Choice, Ints]]) -> None:
    """Replace a leaf by a test for each choice in turn. The last needs none, since it suits all that is left."""
    taken: set[int] = set()
    lots = []
    for choice, rows in choices:
        if own := sorted(set(rows.tolist()) - taken):
            taken.update(own)
            lots.append((choice.goods, np.array(own)))
    known = frozenset.intersection(*(goods for goods, _ in lots))
    for goods, rows in lots[:-1]:
        nodes[position] = Node(goods=goods - known, children=[len(nodes), len(nodes) + 1])
        position = len(nodes) + 1
        nodes += [Node(rows), Node()]
    nodes[position] = Node(lots[-1][1])
