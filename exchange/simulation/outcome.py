"""What changed hands in one period, under any way of selling, and how good that was."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.simulation.preferences import cost
from exchange.simulation.world import World


@dataclass(frozen=True)
class Outcome:
    impressions: Sequence[Floats]
    """By advertiser, then line."""
    paid: Floats
    sold: Floats
    """Impressions by lot."""


def values(world: World, impressions: Sequence[Floats], prices: Floats) -> Floats:
    """What each advertiser's impressions are truly worth to it, in money at `prices`."""
    pairs = zip(world.advertisers, impressions, strict=True)
    return np.array([advertiser.preference.value(bundle, prices[advertiser.goods]) for advertiser, bundle in pairs])


def misplaced_shares(world: World, impressions: Sequence[Floats], prices: Floats) -> Floats:
    """The share of each budget that is on other lines than the advertiser would choose at `prices`."""
    shares = []
    for advertiser, bundle in zip(world.advertisers, impressions, strict=True):
        cpm = prices[advertiser.goods]
        wanted = advertiser.preference.demand(cpm, advertiser.budget)
        # At its very `max_cpm`, a buyer of quantities is content with any part of a line.
        missed = 0.0 if advertiser.kind == "quantity" else cost(np.maximum(wanted - bundle, 0), cpm)
        shares.append(missed / advertiser.budget)
    return np.array(shares)
