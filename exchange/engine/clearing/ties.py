"""The choices that prices leave open: the paper's demand and supply correspondences, in money."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.segments import entries_reaching, group_by, keep_entries, row_labels
from exchange.engine.groups import owners_of, sums

TIE = 2e-9
"""Prices within this share of each other are equal."""


@dataclass(frozen=True)
class Ties:
    """Traders are groups of lots, then buyers that have a choice. An option is a way for a trader to pass money.

    A seller's option is to serve one item. A linear buyer's is one line of the best value, and any other
    buyer's is its whole basket.
    """

    prices: Floats
    sellers: int
    size: Floats
    may_idle: Mask
    """Lots at their floor, and buyers at `max_cpm`, may pass any part of their size."""
    option_trader: Ints
    option_lines: sparse.csr_array
    """The share of a buyer's option that goes to each line."""
    option_items: sparse.csr_array
    """What an option adds to the supply of each item. A buyer's entries are negative."""
    line_money: Floats
    """The spending of buyers who have no choice."""
    item_money: Floats
    lot_trader: Ints
    """Each lot's group, or -1 if it sells nothing."""

    @cached_property
    def selling(self) -> Mask:
        return self.option_trader < self.sellers

    @cached_property
    def columns(self) -> sparse.csc_array:
        """Each option as a column, over a row for each trader and then one for each item."""
        count = len(self.option_trader)
        traders = sparse.csr_array(
            (np.ones(count), self.option_trader, np.arange(count + 1)), shape=(count, len(self.size))
        )
        return sparse.hstack([traders, self.option_items], format="csr").T

    def by_trader(self, values: Floats) -> Floats:
        return sums(self.option_trader, values, len(self.size))


def find_ties(graph: Graph, prices: Floats, buyer_tolerance: Floats | float = TIE) -> Ties:
    """`buyer_tolerance` is how far, in logs, a buyer overlooks each item's price."""
    buyers, log_prices = graph.buyers, np.log(prices)
    owner, linear = buyers.owner, buyers.linear[buyers.owner]
    shares, log_index = buyers.choose(log_prices)
    tolerance = np.broadcast_to(buyer_tolerance, prices.shape)[buyers.item]
    best = log_prices[buyers.item] - buyers.relative_log_weight - tolerance < log_index[owner]
    buying = log_index <= buyers.log_cap + TIE
    at_cap = buying & (log_index + buyers.total(shares * tolerance) > buyers.log_cap)
    chooses = at_cap | (buying & buyers.linear & (buyers.total(best * 1.0) > 1))
    spendable = buyers.spendable(log_index)
    line_money = shares * (spendable * (buying & ~chooses))[owner]
    item_money = sums(buyers.item, line_money, graph.items)

    lines = np.flatnonzero(chooses[owner] & np.where(linear, best, shares > 0))
    opens_option = linear[lines] | (np.diff(owner[lines], prepend=-1) > 0)
    line_starts = np.append(np.flatnonzero(opens_option), len(lines))
    parts = np.where(linear, 1.0, shares)[lines]
    wanted = item_money > 0
    wanted[buyers.item[lines]] = True

    offers = graph.best_offers(prices)
    kind_items = entries_reaching(graph.kind_items, prices, offers * (1 - TIE))
    kind_items = keep_entries(kind_items, wanted[kind_items.indices])
    offer = offers[graph.lot_kind]
    sells = np.flatnonzero((np.diff(kind_items.indptr) > 0)[graph.lot_kind] & (graph.lot_floor <= offer * (1 + TIE)))
    at_floor = graph.lot_floor[sells] >= offer[sells] * (1 - TIE)
    member, group = group_by(row_labels(kind_items)[graph.lot_kind[sells]], at_floor)
    arcs = kind_items[graph.lot_kind[sells[member]]]
    lot_trader = np.full(len(offer), -1)
    lot_trader[sells] = group

    options = arcs.nnz + len(line_starts) - 1
    item_entries = np.concatenate([np.ones(arcs.nnz), -parts]), np.concatenate([arcs.indices, buyers.item[lines]])
    item_starts = np.concatenate([np.arange(arcs.nnz), arcs.nnz + line_starts])
    option_items = sparse.csr_array((*item_entries, item_starts), shape=(options, graph.items))
    option_items.sum_duplicates()
    buyer_trader = len(member) + chooses.cumsum() - 1
    return Ties(
        prices=prices,
        sellers=len(member),
        size=np.concatenate([sums(group, (graph.lot_stock * offer)[sells], len(member)), spendable[chooses]]),
        may_idle=np.concatenate([at_floor[member], at_cap[chooses]]),
        option_trader=np.concatenate([owners_of(arcs.indptr), buyer_trader[owner[lines[opens_option]]]]),
        option_lines=sparse.csr_array(
            (parts, lines, np.concatenate([np.zeros(arcs.nnz, np.int64), line_starts])), shape=(options, len(owner))
        ),
        option_items=option_items,
        line_money=line_money,
        item_money=item_money,
        lot_trader=lot_trader,
    )
