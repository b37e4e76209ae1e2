"""The fair rule for stock at its floor and for buyers at `max_cpm`, who are indifferent to how much they trade.

As much as possible is traded, and the idle share is as equal as targeting allows: the rule minimises the sum
of traded × (log(traded / size) − 1). That sum is strictly convex, so the answer depends on no order and no id.
"""

from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.newton.conditions import Point
from exchange.engine.clearing.newton.interior_point import FULL_DAMPING, follow_path
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.ties import Ties
from exchange.engine.control import Deadline
from exchange.engine.groups import owners_of, sums
from exchange.errors import NotCertified

_GOAL = 1e-9
_MOST_IMBALANCE = 1e-7
_MOST_ITERATIONS = 100
_ELASTICITY = 1e-9
"""A trace of give in the size of lots absorbs the rounding in prices."""
_REGULARISATION = 1e-6
_MOST_USABLE_SLACK = 1e-3


def fair_shares(ties: Ties, deadline: Deadline) -> tuple[Floats, Mask]:
    """The money that each trader should pass, and the options that the rule may use."""
    trader_part, item_part, parts = _connected_parts(ties)
    # A trader that alone in its part may idle takes up whatever the others leave.
    sign = np.where(np.arange(len(ties.size)) < ties.sellers, 1, -1)
    unmet = sums(item_part, ties.item_money, parts) - sums(trader_part, sign * ties.size * ~ties.may_idle, parts)
    targets = np.where(ties.may_idle, np.clip(sign * unmet[trader_part], 0, ties.size), ties.size)
    usable = np.ones(len(ties.option_trader), bool)
    contested = np.bincount(trader_part[ties.may_idle], minlength=parts) > 1
    traders, items = contested[trader_part], contested[item_part]
    if not traders.any():
        return targets, usable
    options = np.flatnonzero(traders[ties.option_trader])
    network = _network(ties, traders, items)
    best, exact = _converge(network, deadline)
    if exact:
        usable[options] = best.slack[: len(options)] < _MOST_USABLE_SLACK
    money = np.zeros(len(usable))
    money[options] = best.flow[: len(options)]
    targets = np.where(traders & ties.may_idle, np.minimum(ties.by_trader(money * usable), ties.size), targets)
    return targets, usable | ~_served(ties, usable)


def _converge(network: Network, deadline: Deadline) -> tuple[Point, bool]:
    """The solution, and whether it holds for every trader. If not, those left in doubt have next to no money."""
    best, least_imbalance = None, _MOST_IMBALANCE
    for damping in (0.0, FULL_DAMPING):
        for at in islice(follow_path(network, np.zeros(network.items), 1.0, damping), _MOST_ITERATIONS):
            deadline.check()
            if at.error() < _GOAL:
                return at.point, True
            if (imbalance := at.imbalance()) < least_imbalance:
                best, least_imbalance = at.point, imbalance
        if best is not None:
            return best, False
    raise NotCertified("the fair shares of stock at its floor did not converge")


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
