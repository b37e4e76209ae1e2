"""The goods of a market in which nobody has asked for anything yet."""

import heapq

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.statements import ANY, Statement
from exchange.engine.targeting.table import StatementTable

OPENING_GOODS = 500
"""How many common values a first tree is learned for. The default number of lots is sure to show them all."""


def common_statements(profiles: StatementTable, impressions: Ints | Floats, limit: int) -> list[Statement]:
    """At most `limit` statements: any impression, then each attribute value that has traffic, the largest first."""
    sizes = np.asarray(impressions, np.float64) @ profiles.matrix
    ranked = ((-size, profiles.column(position)) for position, size in enumerate(sizes.tolist()) if size > 0)
    by_meaning: dict[Statement, Statement] = {}
    for _, statement in heapq.nsmallest(limit - 1, ranked):
        by_meaning.setdefault(profiles.lexicon.of_stock(statement) if profiles.lexicon else statement, statement)
    return [ANY, *by_meaning.values()][:limit]
