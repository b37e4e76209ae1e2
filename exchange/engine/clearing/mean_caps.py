"""Clear a market whose buyers' `max_cpm` caps their mean CPM, and not their price index.

The two differ by a ratio that depends on prices. So each cap is turned into a cap on the index at the last prices
seen, and the market is cleared again until no buyer is on the wrong side of its own.
"""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.monitor import Monitor
from exchange.engine.clearing.result import Equilibrium, Method
from exchange.engine.clearing.solve import checked_graph, clear_graph
from exchange.engine.clearing.ties import TIE
from exchange.engine.control import NO_DEADLINE, Deadline, Progress, no_progress
from exchange.engine.groups import sums

_MOST_ROUNDS = 12
_TOLERANCE = 1e-3
"""A buyer may be rationed when its mean is this far below its cap."""
_AIM = _TOLERANCE / 4
_GAINS = 1 / 16, 16


def clear_with_mean_caps(
    market: Market,
    *,
    method: Method = "newton",
    step: float = 0.01,
    start_prices: Floats | None = None,
    deadline: Deadline = NO_DEADLINE,
    progress: Progress = no_progress,
) -> tuple[Market, Equilibrium]:
    """The market with the caps on the index that came nearest, and its certified equilibrium."""
    monitor = Monitor(deadline, progress)
    graph = checked_graph(market, method, step, start_prices, monitor)
    buyers, rounds = graph.buyers, []
    mixed = np.isfinite(buyers.log_cap) & (np.diff(buyers.starts) > 1)
    if not mixed.any():
        return market, clear_graph(graph, method, step, start_prices, monitor)
    posted = np.zeros(graph.items) if start_prices is None else np.nan_to_num(graph.item_prices(start_prices))
    log_index, room = _index_and_room(buyers, graph.canonical(posted), np.zeros(len(buyers.item)))
    caps = np.where(mixed, log_index + _aimed(room), buyers.log_cap)
    gain, last_miss = np.ones(len(buyers)), np.zeros(len(buyers))
    for _ in range(_MOST_ROUNDS):
        capped = replace(graph, buyers=replace(buyers, log_cap=caps))
        equilibrium = clear_graph(capped, method, step, start_prices, monitor)
        start_prices = equilibrium.prices
        log_index, room = _index_and_room(buyers, graph.item_prices(start_prices), _by_line(graph, equilibrium))
        buys, buys_all = caps >= log_index - TIE, caps > log_index + TIE
        wrong = mixed & np.where(room < -TIE, buys, ~buys | (~buys_all & (room > _TOLERANCE)))
        miss = np.where(wrong, room, 0)
        rounds.append((np.abs(miss).max(), caps, equilibrium))
        if not wrong.any():
            break
        # A mean may follow the index slowly, or leap with it. Stride out while a miss lasts, and back if it turns.
        slow = (miss * last_miss > 0) & (np.abs(miss) > np.abs(last_miss) / 2)
        gain = np.clip(gain * np.where(miss * last_miss < 0, 0.5, np.where(slow, 2, 1)), *_GAINS)
        settled = ~mixed | (buys & ~buys_all & ~wrong)
        caps = np.where(settled, caps, log_index + np.where(wrong, gain, 1) * _aimed(room))
        last_miss = np.where(wrong, miss, last_miss)
    _, caps, equilibrium = min(reversed(rounds), key=lambda found: found[0])
    solved = list(market.buyers)
    for position, cap in zip(graph.buyer_position[mixed].tolist(), np.exp(caps[mixed]).tolist(), strict=True):
        solved[position] = replace(solved[position], max_cpm=cap)
    return replace(market, buyers=solved), equilibrium


def _aimed(room: Floats) -> Floats:
    """A little under the cap, so that rounds which close in from one side get there. One that is just within stays."""
    return np.where(room < -TIE, room - _AIM, np.maximum(room - _AIM, 0))


def _by_line(graph: Graph, equilibrium: Equilibrium) -> Floats:
    bought, width = equilibrium.bought, graph.line_position.max() + 1
    keys = graph.buyer_position[graph.buyers.owner] * width + graph.line_position
    return sums(np.searchsorted(keys, bought.buyer * width + bought.item), bought.impressions, len(keys))


def _index_and_room(buyers: Buyers, prices: Floats, bought: Floats) -> tuple[Floats, Floats]:
    """Each buyer's log price index, and the log of its cap over its mean. `bought` settles a linear buyer's mix."""
    shares, log_index = buyers.choose(np.log(prices))
    line_price = prices[buyers.item]
    mix = np.where((buyers.linear & (buyers.total(bought) > 0))[buyers.owner], bought, shares / line_price)
    return log_index, buyers.log_cap - np.log(buyers.total(mix * line_price) / buyers.total(mix))
