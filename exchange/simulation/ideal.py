"""The yardstick: the equilibrium that an exchange would post if it knew every true preference."""

from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.market import Buyer
from exchange.engine.clearing.solve import clear_market
from exchange.engine.demand.ces import weights_for
from exchange.engine.groups import sums
from exchange.errors import NotCertified
from exchange.simulation.outcome import Outcome, misplaced_shares
from exchange.simulation.preferences import Ces, Quantity, cost
from exchange.simulation.world import World

_MISPLACED_TOLERANCE = 1e-4
_MOST_ROUNDS = 200
# A stand-in that is more flexible than the truth moves prices too little, which converges; a stiffer one oscillates.
_STAND_IN_RHO = 0.8


@dataclass(frozen=True)
class Ideal:
    world: World
    prices: Floats
    outcome: Outcome


def find_ideal(world: World) -> Ideal:
    """The engine clears only CES buyers, so the others get stand-ins, refitted until they buy what is truly wanted."""
    prices = clear_market(world.market([])).prices
    bought = [np.zeros(len(advertiser.goods)) for advertiser in world.advertisers]
    for _ in range(_MOST_ROUNDS):
        buyers = [_stand_in(world, position, prices, bundle) for position, bundle in enumerate(bought)]
        equilibrium = clear_market(world.market(buyers))
        prices, rows, sold = equilibrium.prices, equilibrium.bought, equilibrium.sold
        bought = world.by_line(buyers, rows.buyer, rows.item, rows.impressions)
        if np.average(misplaced_shares(world, bought, prices), weights=world.budgets) < _MISPLACED_TOLERANCE:
            by_lot = sums(sold.lot, sold.impressions, len(world.lots))
            paid = [cost(bundle, prices[a.goods]) for a, bundle in zip(world.advertisers, bought, strict=True)]
            return Ideal(world, prices, Outcome(bought, np.array(paid), by_lot))
    raise NotCertified(f"the equilibrium of the true preferences was not found in {_MOST_ROUNDS} clearings")


def _stand_in(world: World, position: int, prices: Floats, last_bought: Floats) -> list[Buyer]:
    advertiser = world.advertisers[position]
    if isinstance(advertiser.preference, Ces):
        return world.buyers(position, advertiser.preference.rho, advertiser.preference.weights)
    if isinstance(advertiser.preference, Quantity):
        return world.buyers(position, 0, last_bought)
    cpm = prices[advertiser.goods]
    # Going only part of the way keeps a line that is about to be dropped from flickering in and out.
    mix = 2 * advertiser.preference.demand(cpm, advertiser.budget) + last_bought
    return world.buyers(position, _STAND_IN_RHO, weights_for(_STAND_IN_RHO, cpm, mix))
