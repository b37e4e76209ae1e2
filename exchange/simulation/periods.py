"""The exchange, period after period: requests at the posted prices, elicitation, a clearing, offers and answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.market import Buyer
from exchange.engine.clearing.rounding import Sales, round_equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.demand.elicit import Observation, elicit
from exchange.engine.demand.what_if import revealing_prices
from exchange.engine.groups import sums
from exchange.simulation.outcome import Outcome, values
from exchange.simulation.preferences import cost
from exchange.simulation.world import World

TICK_MICROS = 10_000
ACCEPTED_LOSS = 0.05
"""An advertiser declines an offer if it could do as well at the same prices for this much less money."""


@dataclass(frozen=True)
class Period:
    opening_prices: Floats
    prices: Floats
    buyers: Sequence[Buyer]
    identified: Floats
    offers: Sequence[Floats]
    losses: Floats
    """The share of each offer's cost that its advertiser could save by choosing for itself; 1 if there is no offer."""
    outcome: Outcome


def run_periods(
    worlds: Sequence[World], slips: Sequence[Sequence[Floats]], what_if_slips: Sequence[Floats] | None = None
) -> Iterator[Period]:
    """One period for each of `worlds`. Given `what_if_slips`, everyone answers a what-if question in the first."""
    prices, _ = _clear(worlds[0], [])
    histories: list[list[Observation]] = [[] for _ in worlds[0].advertisers]
    for world, period_slips in zip(worlds, slips, strict=True):
        for position, (advertiser, history) in enumerate(zip(world.advertisers, histories, strict=True)):
            cpm = prices[advertiser.goods]
            request = advertiser.request(cpm, period_slips[position])
            if what_if_slips is not None and not history and np.count_nonzero(request) >= 2:
                asked = revealing_prices(cpm, request, TICK_MICROS / 1e6)
                history.append(Observation(asked, advertiser.request(asked, what_if_slips[position])))
            history.append(Observation(cpm, request))
        utilities = [elicit(history) for history in histories]
        buyers = [world.buyer(position, utility.rho, utility.weights) for position, utility in enumerate(utilities)]
        opening_prices, (prices, sales) = prices, _clear(world, buyers)
        identified = np.array([utility.identified for utility in utilities], float)
        yield Period(opening_prices, prices, buyers, identified, *_answer_offers(world, prices, sales))


def _clear(world: World, buyers: Sequence[Buyer]) -> tuple[Floats, Sales]:
    market = world.market(buyers)
    rounded = round_equilibrium(market, clear_market(market), TICK_MICROS)
    return rounded.price_micros / 1e6, rounded.sales


def _answer_offers(world: World, prices: Floats, sales: Sales) -> tuple[list[Floats], Floats, Outcome]:
    offers = world.by_line(sales.buyer, sales.item, sales.impressions.astype(float))
    totals = np.array([cost(offer, prices[a.goods]) for a, offer in zip(world.advertisers, offers, strict=True)])
    losses = 1 - values(world, offers, prices) / np.where(totals > 0, totals, 1)
    accepted = losses <= ACCEPTED_LOSS
    sold = sums(sales.lot, sales.impressions * accepted[sales.buyer], len(world.lots))
    bought = [offer * taken for offer, taken in zip(offers, accepted, strict=True)]
    return offers, losses, Outcome(bought, totals * accepted, sold)
