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
from exchange.engine.clearing.conditions import Point
from exchange.engine.clearing.interior import follow_path
from exchange.engine.clearing.network import Network
from exchange.engine.clearing.ties import Ties
from exchange.engine.control import Deadline
from exchange.engine.groups import owners_of, sums
from exchange.errors import NotCertified

_GOAL = 1e-9
_MOST_IMBALANCE = 1e-7
_MOST_ITERATIONS = 100
_ELASTICITY = 1e-9
"""A trace of give in the size of lots absorbs the rounding in prices."""


def fair_shares(ties: Ties, deadline: Deadline) -> tuple[Floats, Mask]:
    """The money that each hub should pass, and the options that the rule may use."""
    hub_part, item_part, parts = _connected_parts(ties)
    # A hub that alone in its part may idle takes up whatever the others leave.
    sign = np.where(np.arange(len(ties.size)) < ties.sellers, 1, -1)
    unmet = sums(item_part, ties.item_money, parts) - sums(hub_part, sign * ties.size * ~ties.may_idle, parts)
    targets = np.where(ties.may_idle, np.clip(sign * unmet[hub_part], 0, ties.size), ties.size)
    usable = np.ones(len(ties.option_hub), bool)
    contested = np.bincount(hub_part[ties.may_idle], minlength=parts) > 1
    hubs, items = contested[hub_part], contested[item_part]
    if not hubs.any():
        return targets, usable
    options = np.flatnonzero(hubs[ties.option_hub])
    network = _network(ties, hubs, items)
    best, exact = _converge(network, deadline)
    if exact:
        usable[options] = best.slack[: len(options)] < 1e-3
    money = np.zeros(len(usable))
    money[options] = best.flow[: len(options)]
    targets = np.where(hubs & ties.may_idle, np.minimum(ties.by_hub(money * usable), ties.size), targets)
    return targets, usable | ~_served(ties, usable)


def _converge(network: Network, deadline: Deadline) -> tuple[Point, bool]:
    """The solution, and whether it holds for every hub. If not, those left in doubt have next to no money."""
    best, least_imbalance = None, _MOST_IMBALANCE
    for caution in (0.0, 0.5):
        for at in islice(follow_path(network, np.zeros(network.items), 1.0, caution), _MOST_ITERATIONS):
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
    """The part of the market that each hub and each item is in, and the number of parts."""
    count = len(ties.size)
    nodes = count + len(ties.item_money)
    ends = ties.option_hub[owners_of(ties.option_items.indptr)], count + ties.option_items.indices
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    parts, part = csgraph.connected_components(links, directed=False)
    return part[:count], part[count:], parts


def _network(ties: Ties, hubs: Mask, items: Mask) -> Network:
    """A market of its own, where a hub's level is the log of its traded share. Options are its first edges."""
    options = np.flatnonzero(hubs[ties.option_hub])
    option_items = ties.option_items[options][:, np.flatnonzero(items)]
    hub = (hubs.cumsum() - 1)[ties.option_hub[options]]
    size, sellers = ties.size[hubs], int(hubs[: ties.sellers].sum())
    is_basket = np.diff(option_items.indptr) > 1
    baskets = option_items[np.flatnonzero(is_basket)]
    count = baskets.shape[0]
    # Cobb-Douglas buyers keep the shares of their money fixed, which is all that a basket needs.
    smooth = Buyers(
        size[hub[is_basket]], np.zeros(count), np.zeros(count), baskets.indptr, baskets.indices, np.log(-baskets.data)
    )
    end = np.where(is_basket, items.sum() + is_basket.cumsum() - 1, option_items.indices[option_items.indptr[:-1]])
    idle = np.flatnonzero(ties.may_idle[hubs])
    return Network(
        fixed_demand=ties.item_money[items],
        smooth=smooth,
        sellers=sellers,
        size=size,
        elasticity=np.where(ties.may_idle[hubs] | (np.arange(len(size)) >= sellers), 0, _ELASTICITY),
        taste=np.zeros(len(size)),
        hub=np.concatenate([hub, idle]),
        end=np.concatenate([end, np.full(len(idle), items.sum() + count)]),
        offset=np.zeros(len(hub) + len(idle)),
        least_slack=1e-6,
        rationed=True,
    )
