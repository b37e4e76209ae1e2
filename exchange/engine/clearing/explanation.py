"""What set the price of each good."""

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.result import Bought, GoodReport, PriceCause, Sold
from exchange.engine.clearing.segments import entries_reaching, reduce_rows
from exchange.engine.clearing.ties import TIE
from exchange.engine.groups import sums


def explain(graph: Graph, prices: Floats, sold: Sold, bought: Bought) -> tuple[GoodReport, ...]:
    """A good costs what its cheapest stock is worth. That is a floor, or else the bid of whoever takes most of it."""
    goods = len(prices)
    kind_worth = np.maximum(reduce_rows(np.fmax, graph.kind_goods, prices, 0.0), graph.kind_floor)
    cheapest = entries_reaching(graph.good_kinds, -kind_worth, -prices * (1 + TIE))
    # Only a lot that is worth its floor can have set a price, and then that floor is its kind's worth.
    worth = kind_worth[graph.lot_kind]
    kind_at_floor = sums(graph.lot_kind, np.isclose(graph.lot_floor, worth, rtol=TIE, atol=0) * 1.0, graph.kinds)
    at_floor = reduce_rows(np.maximum, cheapest, kind_at_floor, 0.0) > 0

    kind = graph.lot_kind[np.searchsorted(graph.lot_position, sold.lot)]
    takings = cheapest @ sparse.csr_array((sold.impressions, (kind, sold.good)), shape=(graph.kinds, goods))
    takings.sort_indices()
    demanded, supplied = sums(bought.good, bought.impressions, goods), sums(sold.good, sold.impressions, goods)
    matched = 1000 * (graph.good_kinds @ graph.kind_stock)
    reports = []
    for good, amounts in enumerate(zip(demanded.tolist(), supplied.tolist(), matched.tolist(), strict=True)):
        row = slice(takings.indptr[good], takings.indptr[good + 1])
        cause: PriceCause = "no_supply" if not amounts[2] else "floor" if at_floor[good] else "scarcity"
        taker = None
        if cause == "scarcity" and takings.data[row].max(initial=0) > amounts[1] * (1 + TIE):
            cause, taker = "another_good", int(takings.indices[row][takings.data[row].argmax()])
        reports.append(GoodReport(*amounts, cause, taker))
    return tuple(reports)
