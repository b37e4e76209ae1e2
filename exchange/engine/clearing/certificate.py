"""Checks the rows that would be published against the definition of equilibrium. It trusts no solver."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.result import Bought, Sold
from exchange.engine.clearing.segments import reduce_rows
from exchange.engine.groups import sums
from exchange.errors import NotCertified

PRICE_TOLERANCE = 1e-7
QUANTITY_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Proof:
    largest_imbalance: float
    duality_gap: float


def certify(graph: Graph, prices: Floats, sold: Sold, bought: Bought, grid_error: float = 0.0) -> Proof:
    """Raise `NotCertified` with the first fault found.

    Prices on a grid, each within a share `grid_error` of equilibrium, leave some stock over and some buyers
    just short of their best. The duality gap then bounds the loss. Everything else is held as strictly as ever.
    """
    for amounts in (sold.impressions, bought.impressions):
        _require(amounts >= 0, "row {} has no valid quantity")
    goods = len(prices)
    demanded, supplied = sums(bought.good, bought.impressions, goods), sums(sold.good, sold.impressions, goods)
    good_miss = _miss(demanded, supplied)
    _require(good_miss <= QUANTITY_TOLERANCE, "demand and supply differ for good {}")
    lot_miss, forgone_profit = _check_lots(graph, prices, sold, grid_error)
    buyer_miss, forgone_utility = _check_buyers(graph, prices, bought, grid_error)
    gap = abs(forgone_profit + forgone_utility) / (graph.buyers.budget.sum() or 1)
    if not gap <= GAP_TOLERANCE + grid_error:
        raise NotCertified(
            f"the duality gap is {gap:.2g} of all budgets; the limit is {GAP_TOLERANCE + grid_error:.2g}"
        )
    return Proof(float(max(good_miss.max(initial=0), lot_miss, buyer_miss)), float(gap))


def _check_lots(graph: Graph, prices: Floats, sold: Sold, grid_error: float) -> tuple[float, float]:
    """The largest imbalance of a lot, and the profit that publishers forgo."""
    offers = reduce_rows(np.fmax, graph.kind_goods, prices, 0.0)
    canonical = graph.cheapest(graph.good_kinds, offers)
    is_canonical = np.isclose(prices, canonical, rtol=PRICE_TOLERANCE, atol=0, equal_nan=True)
    _require(is_canonical, "good {} is not priced at the worth of its cheapest lot")
    worth = np.maximum(offers[graph.lot_kind], graph.lot_floor)
    lot = _find(graph.lot_position, sold.lot, "lot {} is empty and sells", sold.lot)
    _require(_is_set(graph.kind_goods, graph.lot_kind[lot], sold.good), "lot {} is sold as what it is not", sold.lot)
    _require(prices[sold.good] >= worth[lot] * (1 - PRICE_TOLERANCE), "lot {} sells for less than its worth", sold.lot)

    size, amount = 1000 * graph.lot_stock, sums(lot, sold.impressions, len(worth))
    miss = _miss(amount, size) * ((amount > size) | (worth > graph.lot_floor * (1 + PRICE_TOLERANCE)))
    _require((miss <= QUANTITY_TOLERANCE) | (amount < size), "lot {} is oversold", graph.lot_position)
    if grid_error:
        level = np.unique(worth, return_inverse=True)[1]
        miss = sums(level, miss * size, 0) / sums(level, size, 0)
    else:
        _require(miss <= QUANTITY_TOLERANCE, "lot {} is priced above its floor and not sold out", graph.lot_position)
    profit = sold.impressions @ (prices[sold.good] - graph.lot_floor[lot]) / 1000
    return float(miss.max(initial=0)), float(graph.lot_stock @ (worth - graph.lot_floor) - profit)


def _check_buyers(graph: Graph, prices: Floats, bought: Bought, grid_error: float) -> tuple[float, float]:
    """The largest imbalance of a buyer, and the utility that buyers forgo, in money."""
    buyers, names = graph.buyers, graph.buyer_position
    owner, linear = buyers.owner, buyers.linear[buyers.owner]
    keys = (names[owner] << 32) + graph.line_position
    line = _find(keys, (bought.buyer << 32) + bought.item, "buyer {} gets what it has no use for", bought.buyer)
    item_prices = reduce_rows(np.fmin, graph.item_goods, prices, np.nan)
    item = buyers.item[line]
    _require(_is_set(graph.item_goods, item, bought.good), "buyer {} gets what it did not ask for", bought.buyer)
    _require(prices[bought.good] <= item_prices[item] * (1 + PRICE_TOLERANCE), "buyer {} overpays", bought.buyer)

    line_price, amount = item_prices[buyers.item], sums(line, bought.impressions, len(owner))
    shares, log_index = buyers.choose(np.log(item_prices))
    spent = buyers.total(amount * line_price) / 1000
    over_cap, tolerance = log_index - buyers.log_cap, PRICE_TOLERANCE + grid_error
    spendable = buyers.spendable(log_index)
    due = np.where(over_cap < -tolerance, spendable, np.minimum(spent, spendable) * (over_cap <= PRICE_TOLERANCE))
    is_best = np.log(line_price) - buyers.relative_log_weight <= log_index[owner] + tolerance
    chosen = amount * line_price * is_best
    chosen_total = buyers.total(chosen)[owner]
    shares = np.divide(chosen, chosen_total, out=shares, where=linear & (chosen_total > 0))
    miss = _miss(amount, 1000 * due[owner] * shares / line_price)
    _require(miss <= QUANTITY_TOLERANCE, "buyer {} does not get its demand", names[owner])

    log_best = np.where(over_cap <= 0, np.log(spendable) - log_index, -np.inf)
    best = _value(buyers, log_best) - spendable * (over_cap <= 0)
    forgone = best - (_value(buyers, _log_utility(graph, amount / 1000)) - spent)
    return float(miss.max(initial=0)), float(forgone.sum())


def _value(buyers: Buyers, log_utility: Floats) -> Floats:
    """What a utility is worth in money: `max_cpm` for each unit that the budget could buy at it, and then ever less."""
    log_full = np.log(buyers.budget) - buyers.log_cap
    per_budget: Floats = np.maximum(log_utility, log_full) + np.expm1(np.minimum(log_utility - log_full, 0))
    return buyers.budget * per_budget


def _log_utility(graph: Graph, thousands: Floats) -> Floats:
    """Utility, scaled so that a unit costs the price index."""
    buyers = graph.buyers
    # A share that underflows is nothing to its buyer, and must not read as a missing complement.
    per_share = np.log(np.maximum(thousands, 1e-300)) - buyers.log_mix
    linear_utility = buyers.total(np.exp(buyers.relative_log_weight) * thousands) + 1e-300
    return np.where(buyers.linear, np.log(linear_utility), buyers.power_mean(per_share, buyers.rho)[1])


def _miss(a: Floats, b: Floats) -> Floats:
    return np.abs(a - b) / np.maximum(np.maximum(a, b), 1)


def _is_set(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> Mask:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0, bool)


def _find(ordered: Ints, wanted: Ints, fault: str, names: Ints) -> Ints:
    found = np.searchsorted(ordered, wanted)
    _require(np.append(ordered, -1)[found] == wanted, fault, names)
    return found


def _require(holds: Mask, fault: str, names: Ints | None = None) -> None:
    if not holds.all():
        first = int(np.argmin(holds))
        raise NotCertified(fault.format(first if names is None else names[first]))
