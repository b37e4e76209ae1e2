"""From an equilibrium to offers: prices on ticks, whole impressions, and every limit kept in exact integers."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.market import Buyer, Market
from exchange.engine.clearing.result import Equilibrium, Sold
from exchange.engine.flows.flow import Arcs, max_flow
from exchange.engine.groups import maxima, owners_of, sums, whole_sums
from exchange.engine.noise import RELATIVE_NOISE, best_of_each
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.limits import MAX_POSTED_CPM, MAX_TOTAL_IMPRESSIONS, MICROS

Reason = Literal["no_supply", "above_max_cpm", "better_value_elsewhere", "too_small"]

_SOLVER_NOISE = 1e-6
_GRAIN = 2**-10
"""Fractions of an impression are compared in steps of this size, so that noise does not order equal ones."""
_HALF = 0.5 - _GRAIN
"""Round numbers often give exactly half an impression, which must not sit on a threshold."""


@dataclass(frozen=True)
class Sales:
    """Row `i`: `buyer[i]` fills `impressions[i]` of its `item[i]` from `lot[i]`, at the price of `good[i]`."""

    buyer: Ints
    item: Ints
    good: Ints
    lot: Ints
    impressions: Ints


@dataclass(frozen=True)
class Rounded:
    price_micros: Ints
    """The CPM of each good; -1 where there is no supply."""
    sales: Sales
    left_out: dict[tuple[int, int], Reason]
    """Why a (buyer, item) gets nothing."""


def round_equilibrium(market: Market, equilibrium: Equilibrium, tick_micros: int) -> Rounded:
    """Never oversells a lot, undercuts a floor, or exceeds a budget, a `max_cpm` or a `max_impressions`."""
    if tick_micros <= 0 or tick_micros % 1_000:
        raise InvalidInput("must be a positive multiple of 1,000 micros", "tick")
    if equilibrium.sold.impressions.max(initial=0) > MAX_TOTAL_IMPRESSIONS:
        raise InvalidInput(f"a lot cannot sell more than {MAX_TOTAL_IMPRESSIONS:,} impressions", "lots")
    floors = np.array([-_micros_within(-min(lot.floor_cpm, 2 * MAX_POSTED_CPM)) for lot in market.lots], np.int64)
    prices = _posted_prices(equilibrium, floors, tick_micros)
    sold = _usable_sales(equilibrium.sold, prices, floors)
    lines = _Lines(market, equilibrium, prices, sold)
    place = _publisher_order(market)
    arcs, arc_good, arc_lot, room = _routes(market, lines, sold, place)
    room = _settle_quantities(lines, sold, arcs, room, lines.kind_count + place)
    # A fresh flow has far fewer arcs than one that was topped up in stages.
    along = max_flow(arcs, whole_sums(lines.kind, lines.impressions, len(room)), room).along(arcs.tails, arcs.heads)

    by_kind = np.argsort(lines.kind, kind="stable")
    positions, routes, impressions = _overlaps(lines.impressions[by_kind], along)
    order = np.argsort(by_kind[positions], kind="stable")
    line, routes = by_kind[positions][order], routes[order]
    sales = Sales(lines.buyer[line], lines.item[line], arc_good[routes], arc_lot[routes], impressions[order])
    return Rounded(prices, sales, _left_out(market, equilibrium, lines))


def _micros_within(amount: float) -> int:
    """The most whole micros that do not exceed `amount`, reading 4.51 as 4,510,000."""
    nearest = round(amount * MICROS)
    return nearest - (nearest / MICROS > amount + 4 * math.ulp(amount))


def _posted_prices(equilibrium: Equilibrium, floors: Ints, tick_micros: int) -> Ints:
    exact = np.minimum(np.nan_to_num(equilibrium.prices), MAX_POSTED_CPM) * MICROS / tick_micros
    on_tick = np.abs(exact - np.rint(exact)) <= _SOLVER_NOISE * exact
    # A price that is a floor has no noise, and must not be rounded below it even if nothing sells.
    on_tick &= ~np.isin(equilibrium.prices, floors[floors % tick_micros > 0] / MICROS)
    ticks = np.maximum(np.where(on_tick, np.rint(exact), np.ceil(exact)), 1).astype(np.int64)
    sold = equilibrium.sold
    real = (sold.impressions >= _HALF) & (floors[sold.lot] <= MAX_POSTED_CPM * MICROS)
    np.maximum.at(ticks, sold.good[real], -(-floors[sold.lot[real]] // tick_micros))
    return np.where(np.isnan(equilibrium.prices), -1, ticks * tick_micros)


def _usable_sales(sold: Sold, prices: Ints, floors: Ints) -> Sold:
    """Without specks, and without the fractions that a solver leaves on goods that pay a lot too little."""
    best = maxima(sold.lot, prices[sold.good] * (sold.impressions > 0), len(floors), 0)
    usable = (sold.impressions >= _HALF) | ((sold.impressions > 0) & (prices[sold.good] >= best[sold.lot]))
    usable &= (prices[sold.good] >= floors[sold.lot]) & ~_specks(sold.good, sold.impressions)
    return Sold(sold.lot[usable], sold.good[usable], sold.impressions[usable])


def _specks(group: Ints, impressions: Floats) -> Mask:
    """Rows so small beside their group that noise may have made them. Each would open a route for whole impressions."""
    return impressions < np.minimum(_HALF, RELATIVE_NOISE * sums(group, impressions, 0)[group])


def _whole(impressions: Floats) -> Ints:
    """Round down, except for what falls short of a whole number only by solver noise."""
    return np.floor(impressions + np.minimum(_HALF, 1e-3 + _SOLVER_NOISE * impressions)).astype(np.int64)


class _Lines:
    """Every item of every buyer, with one price and whole impressions. A kind is a targeting at a price."""

    def __init__(self, market: Market, equilibrium: Equilibrium, prices: Ints, sold: Sold) -> None:
        self.buyers = market.buyers
        counts = np.array([len(buyer.items) for buyer in self.buyers], np.int64)
        self.starts = np.append(0, np.cumsum(counts))
        self.buyer = owners_of(self.starts)
        self.item = np.arange(len(self.buyer)) - self.starts[self.buyer]
        self.over_cap = np.zeros(len(self.buyer), bool)

        bought, line_count = equilibrium.bought, len(self.buyer)
        line = self.starts[bought.buyer] + bought.item
        real = (bought.impressions > 0) & (prices[bought.good] > 0) & ~_specks(line, bought.impressions)
        self.row_line, self.row_good = line[real], bought.good[real]
        # An inexact solver may promise more of a good than it sells. All its buyers bear that alike.
        supplied = sums(sold.good, sold.impressions, len(prices))[self.row_good]
        covered = supplied / sums(self.row_good, bought.impressions[real], len(prices))[self.row_good]
        self.row_due = bought.impressions[real] * np.where(covered < 1 - _SOLVER_NOISE, covered, 1)
        # Tied goods can round to different ticks. The line then keeps to the price of its largest part.
        largest = best_of_each(self.row_line, self.row_due)
        self.price = whole_sums(self.row_line[largest], prices[self.row_good[largest]], line_count)
        self.row_due[prices[self.row_good] != self.price[self.row_line]] = 0
        self.due = sums(self.row_line, self.row_due, line_count)
        self.spend = sums(self.row_line, self.row_due * equilibrium.prices[self.row_good] / 1000, line_count)

        self.impressions = self._within_budgets()
        self.keep_caps()

        # A line that gets nothing may owe its price to a speck, so that price must not affect the numbering.
        kinds: dict[tuple[Statement, int], int] = {}
        paid = (self.price * (self.impressions > 0)).tolist()
        keys = zip((item.targeting for b in self.buyers for item in b.items), paid, strict=True)
        self.kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys], np.int64)
        self.kind_count = len(kinds)

    def _within_budgets(self) -> Ints:
        """Each line keeps its spend at the rounded price, and wins back what the budget's slack allows."""
        at_same_spend = np.minimum(self.due, self.spend * 1000 * MICROS / np.maximum(self.price, 1))
        lost = self.due - at_same_spend
        cost, cost_of_lost = (
            sums(self.buyer, part * self.price / 1000 / MICROS, len(self.buyers)) for part in (at_same_spend, lost)
        )
        slack = np.array([buyer.budget for buyer in self.buyers]) - cost
        regained = np.clip(slack, 0, cost_of_lost) / np.where(cost_of_lost > 0, cost_of_lost, 1)
        ideal = at_same_spend + lost * regained[self.buyer]
        asked = np.array([buyer.max_impressions or np.inf for buyer in self.buyers])
        most = np.minimum(_whole(self.due), asked[self.buyer]).astype(np.int64)
        impressions, ceilings = np.minimum(_whole(ideal), most).tolist(), most.tolist()
        unit_costs, ideals = (self.price // 1_000).tolist(), (np.rint(ideal / _GRAIN) * _GRAIN).tolist()
        for buyer, (start, end) in zip(self.buyers, pairwise(self.starts.tolist()), strict=True):
            lines = [line for line in range(start, end) if ceilings[line]]
            left = _micros_within(buyer.budget) - sum(impressions[line] * unit_costs[line] for line in lines)
            if left < 0:
                for line in sorted(lines, key=lambda line: (ideals[line] >= impressions[line], -impressions[line])):
                    cut = min(impressions[line], max(0, -(left // unit_costs[line])))
                    impressions[line] -= cut
                    left += cut * unit_costs[line]
            for line in sorted(lines, key=lambda line: impressions[line] - ideals[line]):
                if impressions[line] < ceilings[line] and unit_costs[line] <= left:
                    impressions[line] += 1
                    left -= unit_costs[line]
        return np.array(impressions, np.int64)

    def keep_caps(self) -> None:
        """Bring each mean CPM down to `max_cpm`. Cutting the dearest line first loses the fewest impressions."""
        impressions, prices = self.impressions.tolist(), self.price.tolist()
        for buyer, (start, end) in zip(self.buyers, pairwise(self.starts.tolist()), strict=True):
            if buyer.max_cpm is None or math.isinf(buyer.max_cpm):
                continue
            cap = _micros_within(buyer.max_cpm)
            excess = sum(impressions[line] * (prices[line] - cap) for line in range(start, end))
            for line in sorted(range(start, end), key=lambda line: -prices[line]):
                if excess > 0 and impressions[line]:
                    cut = min(impressions[line], -(-excess // (prices[line] - cap)))
                    self.impressions[line] -= cut
                    self.over_cap[line] = True
                    excess -= cut * (prices[line] - cap)

    def cut(self, kind: int, shortage: int) -> None:
        """Take `shortage` from a kind's lines in proportion, and the odd impressions from the largest."""
        lines = np.flatnonzero(self.kind == kind)
        lines = lines[np.argsort(-self.impressions[lines], kind="stable")]
        sizes = self.impressions[lines].tolist()
        total = sum(sizes)
        cuts = np.array([shortage * size // total for size in sizes])
        cuts[: shortage - cuts.sum()] += 1
        self.impressions[lines] -= cuts


def _publisher_order(market: Market) -> Ints:
    """Each lot's place when lots are sorted by publisher. The flow fills neighbours first, which saves bookings."""
    return np.argsort(np.argsort([lot.publisher for lot in market.lots], kind="stable"))


def _routes(market: Market, lines: _Lines, sold: Sold, place: Ints) -> tuple[Arcs, Ints, Ints, Ints]:
    """Arcs from kinds to the lots that sell as their goods, sorted; each arc's good and lot; and the lots' room."""
    good_count = len(market.goods)
    used = (lines.row_due > 0) & (lines.impressions[lines.row_line] > 0)
    kinds, goods = np.divmod(
        np.unique(lines.kind[lines.row_line[used]] * good_count + lines.row_good[used]), good_count
    )
    lots_of = sparse.csr_array((sold.impressions, (sold.good, sold.lot)), (good_count, len(place)))[goods]
    pair, lots = owners_of(lots_of.indptr), lots_of.indices.astype(np.int64)
    first = np.unique(kinds[pair] * len(place) + place[lots], return_index=True)[1]
    pair, lots = pair[first], lots[first]
    sizes = np.array([math.floor(min(lot.impressions, MAX_TOTAL_IMPRESSIONS)) for lot in market.lots], np.int64)
    room = whole_sums(lines.kind_count + place, sizes, lines.kind_count + len(place))
    return Arcs.unlimited(kinds[pair], lines.kind_count + place[lots]), goods[pair], lots, room


def _settle_quantities(lines: _Lines, sold: Sold, arcs: Arcs, room: Ints, lot_nodes: Ints) -> Ints:
    """What each lot sells, as near as can be to its share in the equilibrium. Cuts lines that cannot be filled."""
    good_count = max(sold.good.max(initial=0), lines.row_good.max(initial=0)) + 1
    kept = lines.impressions / np.where(lines.due > 0, lines.due, 1)
    demanded = sums(lines.row_good, lines.row_due * kept[lines.row_line], good_count)
    scale = demanded[sold.good] / sums(sold.good, sold.impressions, good_count)[sold.good]
    fair = _whole(sums(lot_nodes[sold.lot], sold.impressions * scale, len(room)))
    offered = whole_sums(lines.kind, lines.impressions, len(room))
    flow = max_flow(arcs, offered, np.minimum(fair, room))
    for limit in np.minimum(fair + 1, room), room:
        if flow.sent.sum() < offered.sum():
            flow = max_flow(arcs, offered, limit, start=flow)
    shortages = offered - flow.sent
    for kind in np.flatnonzero(shortages).tolist():
        lines.cut(kind, int(shortages[kind]))
    # Losing a cheap impression raises a buyer's mean.
    lines.keep_caps()
    return flow.received


def _overlaps(wanted: Ints, supplied: Ints) -> tuple[Ints, Ints, Ints]:
    """Lay two lists with equal sums side by side: the position in each, and the length, of every overlap."""
    wanted_ends, supplied_ends = np.cumsum(wanted), np.cumsum(supplied)
    ends = np.union1d(wanted_ends, supplied_ends)
    ends = ends[ends > 0]
    return np.searchsorted(wanted_ends, ends), np.searchsorted(supplied_ends, ends), np.diff(ends, prepend=0)


def _left_out(market: Market, equilibrium: Equilibrium, lines: _Lines) -> dict[tuple[int, int], Reason]:
    goods, prices = StatementTable.of(market.goods), equilibrium.prices
    spent = sums(lines.buyer, lines.spend, len(market.buyers))
    cheapest: dict[Statement, float] = {}
    reasons: dict[tuple[int, int], Reason] = {}
    for line in np.flatnonzero(lines.impressions == 0).tolist():
        position, item = int(lines.buyer[line]), int(lines.item[line])
        buyer = market.buyers[position]
        targeting = buyer.items[item].targeting
        if targeting not in cheapest:
            cheapest[targeting] = np.fmin.reduce(prices[goods.satisfying(targeting)], initial=math.inf)
        if math.isinf(cheapest[targeting]):
            reasons[position, item] = "no_supply"
        elif lines.over_cap[line]:
            reasons[position, item] = "above_max_cpm"
        elif lines.due[line] >= _HALF:
            reasons[position, item] = "too_small"
        else:
            reasons[position, item] = _why_unwanted(buyer, item, cheapest[targeting], spent[position])
    return reasons


def _why_unwanted(buyer: Buyer, item: int, cpm: float, spent: float) -> Reason:
    """Why the equilibrium itself gave an item that has supply next to nothing."""
    weight = buyer.items[item].weight
    if weight == 0:
        return "better_value_elsewhere"
    if buyer.budget * 1000 <= cpm * (1 + RELATIVE_NOISE) or (buyer.max_impressions or 1) < 1:
        return "too_small"
    if buyer.max_cpm is not None and (spent <= _SOLVER_NOISE * buyer.budget or buyer.max_impressions):
        return "above_max_cpm"
    spend_by_weight = spent * weight / sum(other.weight for other in buyer.items)
    substitutes = buyer.rho == 1 or (buyer.rho > 0 and spend_by_weight * 1000 >= cpm * (1 - RELATIVE_NOISE))
    return "better_value_elsewhere" if substitutes and len(buyer.items) > 1 else "too_small"
