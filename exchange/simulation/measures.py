"""The measures of one period. All are shares, apart from the error in ρ."""

from collections.abc import Mapping

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.demand.elicit import PRIOR_RHO
from exchange.simulation.advertisers import KINDS
from exchange.simulation.ideal import Ideal
from exchange.simulation.outcome import Outcome, misplaced_shares, values
from exchange.simulation.periods import Period
from exchange.simulation.preferences import Ces, cost

Row = Mapping[str, float]

TOLERATED_LOSS_PERCENTS = (10, 5, 1)


def measure_offers(ideal: Ideal, period: Period) -> Row:
    advertisers = ideal.world.advertisers
    kinds = np.array([advertiser.kind for advertiser in advertisers])
    true_rho = np.array([a.preference.rho if isinstance(a.preference, Ces) else np.nan for a in advertisers])
    rho_errors = np.abs(true_rho - [utility.rho if utility else PRIOR_RHO for utility in period.utilities])
    misplaced = misplaced_shares(ideal.world, period.offers, period.prices)
    present = [kind for kind in KINDS if kind in kinds]
    return {
        **{f"rho_error_{kind}": float(np.median(rho_errors[kinds == kind])) for kind in present if "ces" in kind},
        **{f"misplaced_{kind}": float(misplaced[kinds == kind].mean()) for kind in present},
        **{f"within_{loss}_percent": float((period.losses <= loss / 100).mean()) for loss in TOLERATED_LOSS_PERCENTS},
        "identified": float(np.mean([bool(utility and utility.identified) for utility in period.utilities])),
        "price_change": _price_distance(ideal, period.prices, period.opening_prices),
        "price_gap": _price_distance(ideal, period.prices, ideal.prices),
    }


def _price_distance(ideal: Ideal, prices: Floats, reference: Floats) -> float:
    """The mean relative difference, with each good weighted by the money that is ideally spent on it."""
    goods = np.concatenate([advertiser.goods for advertiser in ideal.world.advertisers])
    spend = np.concatenate(ideal.outcome.impressions) * ideal.prices[goods]
    return float(np.average(np.abs(prices / reference - 1)[goods], weights=spend))


def measure_trade(ideal: Ideal, outcome: Outcome) -> Row:
    """Welfare is advertisers' value less the floors of what was sold: payments only move money between the sides."""
    world = ideal.world
    money, value = float(world.budgets.sum()), float(values(world, outcome.impressions, ideal.prices).sum())
    ideal_value = float(values(world, ideal.outcome.impressions, ideal.prices).sum())
    ideal_welfare = ideal_value - cost(ideal.outcome.sold, world.floors)
    return {
        "welfare": (value - cost(outcome.sold, world.floors)) / ideal_welfare,
        "revenue": float(outcome.paid.sum()) / money,
        "sell_through": float(outcome.sold.sum() / world.stock.sum()),
        "served": float(np.mean(outcome.paid >= world.budgets / 2)),
        "advertiser_surplus": (value - float(outcome.paid.sum())) / money,
    }
