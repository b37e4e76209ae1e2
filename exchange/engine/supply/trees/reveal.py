"""Splits that show the goods which a pruned tree would leave without supply."""

import numpy as np

from exchange.engine.arrays import Ints, Mask
from exchange.engine.supply.trees.growth import Node, leaf_of
from exchange.engine.supply.trees.signatures import Signatures
from exchange.engine.targeting.common import shared_columns


def reveal(nodes: list[Node], signatures: Signatures, limit: int) -> int:
    """Split at most `limit` leaves, each so that a lot states a good that none did. Return how many stay unseen."""
    leaf = leaf_of(nodes, signatures)
    filled = np.bincount(leaf, signatures.impressions, len(nodes)) > 0
    seen = signatures.supply == 0
    for position, goods in enumerate(shared_columns(leaf, len(nodes), signatures.satisfies)):
        if goods and filled[position]:
            seen[goods] = True

    worth = signatures.supply * (signatures.prices + signatures.prices.mean() if signatures.prices.any() else 1)
    for good in np.argsort(-worth, kind="stable").tolist():
        if seen[good]:
            continue
        if limit == 0:
            break
        rows = signatures.rows_of(good)
        position = int(np.argmax(np.bincount(leaf[rows], signatures.impressions[rows])))
        yes = rows[leaf[rows] == position]
        seen |= _shared_goods(signatures, yes)
        if len(yes) < np.count_nonzero(leaf == position):  # An earlier split may have left the good alone here.
            leaf[yes] = len(nodes)
            no = np.flatnonzero(leaf == position)
            leaf[no] = len(nodes) + 1
            nodes[position] = Node(goods=frozenset([good]), children=[len(nodes), len(nodes) + 1])
            nodes += [Node(yes), Node(no)]
            limit -= 1
    return int((~seen).sum())


def _shared_goods(signatures: Signatures, rows: Ints) -> Mask:
    # Slicing is many times quicker than SciPy's indexing for the few rows that are usual here.
    goods, starts = signatures.satisfies.indices, signatures.satisfies.indptr
    satisfied = np.concatenate([goods[starts[row] : starts[row + 1]] for row in rows.tolist()])
    return np.asarray(np.bincount(satisfied, minlength=len(signatures.goods)) == len(rows))
