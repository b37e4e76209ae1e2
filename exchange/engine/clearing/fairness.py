"""The fair rule for stock at its floor and for buyers at `max_cpm`, who are indifferent to how much they trade.

As much as possible is traded, and the idle share is as equal as targeting allows: the rule minimises the sum
of traded × (log(traded / size) − 1). That sum is strictly convex, so the answer depends on no order and no id.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.newton.conditions import Point
from exchange.engine.clearing.newton.interior_point import FULL_DAMPING, follow_path
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.newton.working_set import WorkingSet
from exchange.engine.clearing.segments import TINY
from exchange.engine.clearing.ties import Ties
from exchange.engine.control import Deadline
from exchange.engine.groups import owners_of, sums

_GOAL = 1e-9
_MOST_IMBALANCE = 1e-7
_MOST_ITERATIONS = 100
_ELASTICITY = 1e-9
"""A trace of give in the size of lots absorbs the rounding in prices."""
_REGULARISATION = 1e-6
_MOST_USABLE_SLACK = 1e-3
_SCALING_ROUNDS = 10
_LEAST_PULL = 1e-30


class FairShares(NamedTuple):
    targets: Floats
    """The money that each trader should pass."""
    usable: Mask
    """The options that the rule may use."""
    finished: bool
    """If not, `targets` are the fairest that were reached, and may not quite balance."""


def fair_shares(ties: Ties, deadline: Deadline) -> FairShares:
    trader_part, item_part, parts = _connected_parts(ties)
    # A trader that alone in its part may idle takes up whatever the others leave.
    sign = np.where(np.arange(len(ties.size)) < ties.sellers, 1, -1)
    unmet = sums(item_part, ties.item_money, parts) - sums(trader_part, sign * ties.size * ~ties.may_idle, parts)
    targets = np.where(ties.may_idle, np.clip(sign * unmet[trader_part], 0, ties.size), ties.size)
    usable = np.ones(len(ties.option_trader), bool)
    contested = np.bincount(trader_part[ties.may_idle], minlength=parts) > 1
    traders, items = contested[trader_part], contested[item_part]
    if not traders.any():
        return FairShares(targets, usable, True)
    options = np.flatnonzero(traders[ties.option_trader])
    network = _network(ties, traders, items)
    best, exact, imbalance = _converge(network, deadline)
    if exact:
        usable[options] = best.slack[: len(options)] < _MOST_USABLE_SLACK
    money = np.zeros(len(usable))
    money[options] = best.flow[: len(options)]
    targets = np.where(traders & ties.may_idle, np.minimum(ties.by_trader(money * usable), ties.size), targets)
    return FairShares(targets, usable | ~_served(ties, usable), exact or imbalance < _MOST_IMBALANCE)


def _converge(network: Network, deadline: Deadline) -> tuple[Point, bool, float]:
    """The best point, whether it holds for every trader, and the share of all money that it leaves in doubt."""
    edges, nothing = WorkingSet(network, _appeal(network)), np.zeros(len(network.trader))
    best, least_imbalance = Point(np.zeros(network.items), np.zeros(network.traders), nothing, nothing), np.inf
    for damping in (0.0, FULL_DAMPING):
        for at in islice(follow_path(edges, np.zeros(network.items), 1.0, damping), _MOST_ITERATIONS):
            deadline.check()
            if not np.isfinite(imbalance := at.imbalance()):
                break
            if at.error < _GOAL:
                return edges.on_all_edges(at.point), True, imbalance
            if imbalance < least_imbalance:
                best, least_imbalance = edges.on_all_edges(at.point), imbalance
        if least_imbalance < _MOST_IMBALANCE:
            break
    return best, False, least_imbalance


def _appeal(network: Network) -> Floats:
    """A rough split of each lot, by scaling items in turn until they get about what buyers might spend on them."""
    selling = network.selling & ~network.idle
    lot, item, size = network.trader[selling], network.end[selling], network.size[: network.sellers]
    bought = network.by_end(~network.selling * (network.size / network.trader_degree)[network.trader])
    wanted = network.fixed_demand + bought[: network.items] + TINY
    wanted += sums(
        network.smooth.item,
        np.exp(network.smooth.log_mix) * bought[network.baskets][network.smooth.owner],
        network.items,
    )
    suits, pull = sparse.coo_array((np.ones(len(lot)), (lot, item)), (len(size), network.items)), np.ones(network.items)
    for _ in range(_SCALING_ROUNDS):
        pull = wanted / (suits.T @ (size / (suits @ pull + TINY)) + TINY)
        pull = np.maximum(pull / pull.max(), _LEAST_PULL)
    return network.at_ends(np.log(pull), 0.0, np.log(_LEAST_PULL))


def _served(ties: Ties, usable: Mask) -> Mask:
    """Options whose items all have a usable seller. An item too thin to register may have been left none."""
    unserved = ties.option_items.T @ (usable & ties.selling) == 0
    return np.asarray(ties.option_items @ unserved <= 0)


def _connected_parts(ties: Ties) -> tuple[Ints, Ints, int]:
    """The part of the market that each trader and each item is in, and the number of parts."""
    count = len(ties.size)
    nodes = count + len(ties.item_money)
    ends = ties.option_trader[owners_of(ties.option_items.indptr)], count + ties.option_items.indices
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    parts, part = csgraph.connected_components(links, directed=False)
    return part[:count], part[count:], parts


def _network(ties: Ties, traders: Mask, items: Mask) -> Network:
    """A market of its own, where a trader's log worth is the log of its traded share. Options are its first edges."""
    options = np.flatnonzero(traders[ties.option_trader])
    option_items = ties.option_items[options][:, np.flatnonzero(items)]
    trader = (traders.cumsum() - 1)[ties.option_trader[options]]
    size, sellers = ties.size[traders], int(traders[: ties.sellers].sum())
    is_basket = np.diff(option_items.indptr) > 1
    baskets = option_items[np.flatnonzero(is_basket)]
    count = baskets.shape[0]
    # Cobb-Douglas buyers keep the shares of their money fixed, which is all that a basket needs.
    smooth = Buyers(
        size[trader[is_basket]],
        np.zeros(count),
        np.zeros(count),
        np.full(count, np.inf),
        baskets.indptr,
        baskets.indices,
        np.log(-baskets.data),
    )
    end = np.where(is_basket, items.sum() + is_basket.cumsum() - 1, option_items.indices[option_items.indptr[:-1]])
    idle = np.flatnonzero(ties.may_idle[traders])
    return Network(
        fixed_demand=ties.item_money[items],
        smooth=smooth,
        sellers=sellers,
        size=size,
        elasticity=np.where(ties.may_idle[traders] | (np.arange(len(size)) >= sellers), 0, _ELASTICITY),
        entropy=np.zeros(len(size)),
        trader=np.concatenate([trader, idle]),
        end=np.concatenate([end, np.full(len(idle), items.sum() + count)]),
        offset=np.zeros(len(trader) + len(idle)),
        regularisation=_REGULARISATION,
        rationed=True,
    )
