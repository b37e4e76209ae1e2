"""What one large advertiser can gain by stating preferences that it does not have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from exchange.engine.arrays import Floats
from exchange.engine.clearing.market import Buyer
from exchange.engine.clearing.solve import clear_market
from exchange.simulation.preferences import Ces
from exchange.simulation.world import World

_CLEARINGS_PER_UNKNOWN = 6


def misreport_gains(world: World, buyers: Sequence[Sequence[Buyer]], money_share: float) -> tuple[float, float]:
    """The best gain found, as a share of the budget, from a false mix alone and from a false mix and budget.

    The largest CES advertiser is given `money_share` of all money, and may replay the clearing against the others'
    reports. Its impressions are valued at the prices of the truthful clearing, and money held back at face value.
    A false ρ would add nothing: weights and a budget can already ask for any bundle.
    """
    truths = {i: a.preference for i, a in enumerate(world.advertisers) if isinstance(a.preference, Ces)}
    position = max(truths, key=lambda i: world.advertisers[i].budget)
    truth, goods, money = truths[position], world.advertisers[position].goods, float(world.budgets.sum())
    budget, others_scale = money_share * money, (1 - money_share) * money / (money - world.budgets[position])
    others = [[buyer.scaled(others_scale) for buyer in own] for i, own in enumerate(buyers) if i != position]

    def outcome(lie: Floats) -> tuple[Floats, Floats, float]:
        """`lie` holds the log of the factor on each line's quantity after the first, and then on the budget."""
        weights = truth.weights * np.exp((1 - truth.rho) * np.append(0, lie[:-1]))
        liar = replace(world.buyers(position, truth.rho, weights)[0], budget=budget * float(np.exp(lie[-1])))
        cpm = clear_market(world.market([*others, [liar]])).prices[goods]
        return Ces(truth.rho, weights).demand(cpm, liar.budget), cpm, liar.budget

    _, truthful_cpm, _ = outcome(np.zeros(len(goods)))

    def loss(lie: Floats) -> float:
        impressions, _, spent = outcome(lie)
        return (spent - truth.value(impressions, truthful_cpm)) / budget

    def search(start: Floats, least_log_budget: float) -> tuple[Floats, float]:
        bounds = [(-3, 3)] * (len(goods) - 1) + [(least_log_budget, 0)]
        options = {"maxfev": _CLEARINGS_PER_UNKNOWN * len(goods), "initial_tr_radius": 0.3, "final_tr_radius": 0.01}
        found = minimize(loss, start, method="COBYQA", bounds=bounds, options=options)
        return found.x, max(0.0, -float(found.fun))

    false_mix, mix_gain = search(np.zeros(len(goods)), 0)
    return mix_gain, max(mix_gain, search(false_mix, -3)[1])
