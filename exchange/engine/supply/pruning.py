"""Cutting a tree back to the lots that keep the most value.

Squared error finds good splits but misjudges their worth: one stray impression in a lot of a million adds almost no
error, yet stops the whole lot from stating a good. So the tree is pruned by what its lots could really earn.
"""

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.supply.growth import Node
from exchange.engine.supply.signatures import Signatures

_KNOWN_PRICE_WEIGHT = 1.0
_SUPPLY_SEEN_WEIGHT = 0.1
_GOOD_SEEN_WEIGHT = 1.0


def prune(nodes: list[Node], signatures: Signatures, max_lots: int) -> set[int]:
    """The positions of the nodes that stay split."""
    if len(nodes) < 2 * max_lots and all(n.signatures is None or len(n.signatures) == 1 for n in nodes):
        if signatures.impressions.all():
            return {position for position, node in enumerate(nodes) if node.children}
    values = _values_as_lots(nodes, signatures)
    # best[n][k] is the most that the subtree at n is worth with k + 1 lots, of which yes_lots[n][k] + 1 on its yes side.
    best: dict[int, Floats] = {}
    yes_lots: dict[int, Ints] = {}
    for position in reversed(range(len(nodes))):
        best[position] = np.array([values[position]])
        if nodes[position].children:
            split, yes_lots[position] = _best_shares(*map(best.pop, nodes[position].children), max_lots - 1)
            best[position] = np.concatenate([best[position], split])

    kept = set()
    pending = [(0, int(np.argmax(best[0] >= best[0].max() * (1 - 1e-13))))]
    while pending:
        position, splits = pending.pop()
        if splits:
            kept.add(position)
            yes_splits = int(yes_lots[position][splits - 1])
            pending += zip(nodes[position].children, (yes_splits, splits - 1 - yes_splits), strict=True)
    return kept


def _best_shares(yes: Floats, no: Floats, limit: int) -> tuple[Floats, Ints]:
    """For each k below `limit`, the greatest yes[i] + no[k - i], and its i."""
    if len(yes) > len(no):
        totals, no_share = _best_shares(no, yes, limit)
        return totals, np.arange(len(totals)) - no_share
    if len(yes) == 1:
        return (yes[0] + no)[:limit], np.zeros(min(len(no), limit), np.int64)
    totals = np.full(min(len(yes) + len(no) - 1, limit), -np.inf)
    share = np.zeros(len(totals), np.int64)
    for splits, value in enumerate(yes[:limit].tolist()):
        window = slice(splits, splits + len(no))
        candidates = value + no[: len(totals) - splits]
        share[window][candidates > totals[window]] = splits
        np.maximum(totals[window], candidates, out=totals[window])
    return totals, share


def _values_as_lots(nodes: list[Node], signatures: Signatures) -> list[float]:
    """What each node would be worth as one lot. A node that mixes floors is worth less than any that do not."""
    satisfies, impressions = signatures.satisfies, signatures.impressions
    total, goods = max(impressions.sum(), 1), max(len(signatures.goods), 1)
    supply = np.maximum(impressions @ satisfies, 1)
    prices = np.nan_to_num(signatures.prices)
    best_prices = (
        np.maximum(satisfies.multiply(prices).max(axis=1).toarray(), signatures.floor_cpm)
        if prices.any()
        else np.zeros(len(impressions))
    )
    price_weight = _KNOWN_PRICE_WEIGHT / (impressions @ best_prices or np.inf)
    heaviest_first = np.argsort(-impressions, kind="stable")
    by_good = satisfies[heaviest_first].tocsc()
    witness = heaviest_first[by_good.indices[by_good.indptr[:-1]]]
    leaf_of = np.zeros(len(impressions), np.int64)
    for position, node in enumerate(nodes):
        if node.signatures is not None:
            leaf_of[node.signatures] = position
    from scipy import sparse

    member = sparse.csr_array(
        (np.ones(len(leaf_of), np.int32), (leaf_of, np.arange(len(leaf_of)))), shape=(len(nodes), len(leaf_of))
    )
    counts = member @ satisfies
    sizes = member.sum(axis=1)
    counts.data = counts.data == np.repeat(sizes, np.diff(counts.indptr))
    counts.eliminate_zeros()
    mass = (member @ impressions).tolist()
    spread = (member @ (impressions / np.maximum(np.diff(satisfies.indptr), 1))).tolist()
    floor = np.zeros(len(nodes))
    floor[leaf_of] = signatures.floor_cpm
    floor = floor.tolist()
    witnessed = [set() for _ in nodes]
    for good, leaf in enumerate(leaf_of[witness].tolist()):
        if impressions[witness[good]] > 0:
            witnessed[leaf].add(good)
    stated = {}
    values = [0.0] * len(nodes)
    inverse = (1 / supply).tolist()
    price = prices.tolist()
    for position in reversed(range(len(nodes))):
        node = nodes[position]
        if node.children:
            yes, no = node.children
            common = stated.pop(yes) & stated.pop(no)
            mass[position] = mass[yes] + mass[no]
            spread[position] = spread[yes] + spread[no]
            floor[position] = floor[yes]
            witnessed[position] = witnessed[yes] | witnessed[no]
        else:
            common = set(counts.indices[counts.indptr[position] : counts.indptr[position + 1]].tolist())
        stated[position] = common
        witnessed[position] &= common
        k = len(common)
        values[position] = (
            (
                (spread[position] * k / total if MODE == 0 else 3 * mass[position] * k / (k + MODE) / total)
                + price_weight * mass[position] * max([floor[position], *(price[g] for g in common)])
                + _SUPPLY_SEEN_WEIGHT * mass[position] * sum(inverse[g] for g in common) / goods
                + _GOOD_SEEN_WEIGHT * len(witnessed[position]) / goods
            )
            if node.floor_above_cpm is None
            else -np.inf
        )
    return values


MODE = 0
