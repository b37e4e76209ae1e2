"""Rough prices at little cost, to start Newton's method and to tell it which edges matter.

This is plain tâtonnement with momentum, in a market where every choice is softened by a temperature.
A softened lot splits itself in proportion to `price ** (1 / temperature)`, so a round costs two sparse products.
"""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.segments import totals
from exchange.engine.control import Deadline

COLD = ((1.0, 6), (0.3, 8), (0.1, 12), (0.04, 20), (0.02, 25))
WARM = ((0.02, 25),)
"""Temperatures, each with its number of rounds."""
_WIDEST_EXPONENT = 600.0
_TINY = 1e-290


def rough_prices(graph: Graph, start: Floats | None, deadline: Deadline) -> Floats:
    item_kinds = graph.item_kinds.astype(float)
    kind_items = item_kinds.T
    buyers, log_floor = graph.buyers, np.log(np.maximum(graph.lot_floor, _TINY))
    level = np.log(_money_per_stock(graph))
    for coolest, rounds in COLD:
        temperature = max(coolest, float(np.ptp(level)) / _WIDEST_EXPONENT)
        soft = replace(buyers, rho=np.minimum(buyers.rho, 1 / (1 + temperature)))
        middle, reach = (level.max() + level.min()) / 2, _WIDEST_EXPONENT / 2 + 20
        floor_pull = np.exp(np.clip((log_floor - middle) / temperature, -reach, reach))
        slope = np.maximum(soft.sigma[soft.owner], np.isfinite(soft.log_cap)[soft.owner] / temperature)
        velocity = np.zeros(graph.items)
        for _ in range(rounds):
            deadline.check()
            pull = np.exp(np.clip((level - middle) / temperature, -reach, reach))
            lot_pull = (kind_items @ pull)[graph.lot_kind] + floor_pull
            supply = pull * (item_kinds @ totals(graph.lot_kind, graph.lot_stock / lot_pull, graph.kinds))
            shares, log_index = soft.choose(level)
            spending = soft.budget / (1 + np.exp(np.minimum((log_index - soft.log_cap) / temperature, reach)))
            line_money = shares * spending[soft.owner]
            demand = totals(soft.item, line_money, graph.items) + _TINY
            elasticity = totals(soft.item, line_money * slope, graph.items) / demand
            excess = np.log(demand) - level - np.log(supply + _TINY)
            change = excess / (1 / temperature + elasticity)
            velocity = change + (1 - min(1.0, 2 * temperature**0.5)) * velocity
            level = np.clip(level + velocity, -100, 100)
    return graph.cheapest(graph.item_kinds, graph.best_offers(np.exp(level)))


def _money_per_stock(graph: Graph) -> Floats:
    buyers = graph.buyers
    money = totals(buyers.item, (buyers.budget / np.diff(buyers.starts))[buyers.owner], graph.items)
    offers = graph.kind_items @ (money / (graph.item_kinds @ graph.kind_stock))
    return graph.cheapest(graph.item_kinds, offers)
