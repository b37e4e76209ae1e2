"""From money on options to rows of impressions, with as few rows as the amounts allow."""

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.result import Bought, Sold
from exchange.engine.clearing.segments import reduce_runs
from exchange.engine.clearing.ties import Ties
from exchange.engine.groups import maxima, starts_of, sums
from exchange.engine.noise import RELATIVE_NOISE, ranks

_DUST_IMPRESSIONS = 1e-9
_DUST_SHARE = 1e-12


def allocate(graph: Graph, ties: Ties, option_money: Floats) -> tuple[Sold, Bought]:
    buyers = graph.buyers
    line_money = ties.line_money + ties.option_lines.T @ option_money
    line_amount = 1000 * line_money / ties.prices[buyers.item]
    is_dust = (line_amount < _DUST_IMPRESSIONS) & (line_money < _DUST_SHARE * buyers.budget[buyers.owner])
    lines = np.flatnonzero((line_amount > 0) & ~(is_dust & (buyers.rho > 0.1)[buyers.owner]))
    demand = sums(buyers.item[lines], line_amount[lines], graph.items)

    arc_trader, arc_item, arc_amount = _arcs(ties, option_money, demand)
    lots = np.flatnonzero(np.isin(ties.lot_trader, arc_trader))
    arc, lot, amount = _pour(arc_trader, arc_amount, ties.lot_trader[lots], graph.lot_stock[lots])
    lot, item = lots[lot], arc_item[arc]
    good = _goods_between(graph, lot, item)

    goods = graph.good_kinds.shape[0]
    sales, sale = np.unique(lot * goods + good, return_inverse=True)
    sold = Sold(graph.lot_position[sales // goods], sales % goods, sums(sale, amount, len(sales)))
    streams, stream = np.unique(item * goods + good, return_inverse=True)
    stream_amount = sums(stream, amount, len(streams))
    stream, line, amount = _pour(streams // goods, stream_amount, buyers.item[lines], line_amount[lines])
    line, good = lines[line], streams[stream] % goods
    order = np.lexsort((good, line))
    line = line[order]
    return sold, Bought(graph.buyer_position[buyers.owner[line]], graph.line_position[line], good[order], amount[order])


def _arcs(ties: Ties, option_money: Floats, demand: Floats) -> tuple[Ints, Ints, Floats]:
    """Impressions from groups of lots to items, which add up to each item's demand exactly."""
    count = int(ties.selling.sum())
    trader, item, money = (
        ties.option_trader[:count],
        ties.option_items.indices[:count].astype(np.int64),
        option_money[:count],
    )
    # An item too thin for the linear program to see takes from its largest group.
    largest = maxima(item, ties.size[trader], len(demand), 0)
    money = np.where(
        sums(item, money, len(demand))[item] > 0, money, ties.size[trader] >= largest[item] * (1 - RELATIVE_NOISE)
    )
    used = np.flatnonzero((money > 0) & (demand[item] > 0))
    trader, item, money = trader[used], item[used], money[used]
    return trader, item, money / sums(item, money, len(demand))[item] * demand[item]


def _pour(source_pool: Ints, amount: Floats, sink_pool: Ints, weight: Floats) -> tuple[Ints, Ints, Floats]:
    """Pour each pool's sources into its sinks, which share the total by weight. Returns source, sink and amount."""
    pools = int(max(source_pool.max(initial=-1), sink_pool.max(initial=-1))) + 1
    due = weight / sums(sink_pool, weight, pools)[sink_pool] * sums(source_pool, amount, pools)[sink_pool]
    sources, source_starts = np.lexsort((ranks(amount), source_pool)), starts_of(source_pool, pools)
    source_count = np.diff(source_starts)
    lone = np.flatnonzero(source_count[sink_pool] == 1)
    rows = [(sources[source_starts[sink_pool[lone]]], lone, due[lone])]

    shared = np.flatnonzero(source_count[sink_pool] > 1)
    sinks, sink_starts = (
        shared[np.lexsort((ranks(due[shared]), sink_pool[shared]))],
        starts_of(sink_pool[shared], pools),
    )
    for pool in np.flatnonzero(np.diff(sink_starts)).tolist():
        source = sources[source_starts[pool] : source_starts[pool + 1]]
        sink = sinks[sink_starts[pool] : sink_starts[pool + 1]]
        # The smallest come first, so that running totals do not round them away.
        poured, filled = amount[source].cumsum(), due[sink].cumsum()
        marks = np.concatenate([[0], poured[:-1], filled])
        marks.sort()
        part = marks[1:] - marks[:-1]
        kept = part > _DUST_SHARE * marks[1:]
        start = marks[:-1][kept]
        rows.append(
            (
                source[poured[:-1].searchsorted(start, "right")],
                sink[filled[:-1].searchsorted(start, "right")],
                part[kept],
            )
        )
    source, sink, part = map(np.concatenate, zip(*rows, strict=True))
    return source[part > 0], sink[part > 0], part[part > 0]


def _goods_between(graph: Graph, lot: Ints, item: Ints) -> Ints:
    """For each sale, a good that the lot satisfies and that fills the item: the broadest, if there are several."""
    item_goods = graph.item_goods
    good: Ints = item_goods.indices[item_goods.indptr[item]].astype(np.int64)
    off_card = np.flatnonzero(np.diff(item_goods.indptr)[item] > 1)
    if len(off_card):
        options = item_goods[item[off_card]].multiply(graph.kind_goods[graph.lot_kind[lot[off_card]]]).tocsr()
        by_breadth = np.argsort(-np.diff(graph.good_kinds.indptr), kind="stable")
        rank = np.argsort(by_breadth).astype(float)
        good[off_card] = by_breadth[reduce_runs(np.minimum, rank[options.indices], options.indptr, 0).astype(int)]
    return good
