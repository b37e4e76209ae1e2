import numpy as np
import pytest
from scipy.optimize import minimize

from exchange.engine.demand.elicit import Observation, elicit
from exchange.simulation.advertisers import make_advertisers
from exchange.simulation.preferences import cost

ADVERTISERS = make_advertisers(np.random.default_rng(1), 8, np.ones(10), money=80, usual_cpm=2)
each_advertiser = pytest.mark.parametrize("advertiser", ADVERTISERS, ids=lambda advertiser: advertiser.kind)


def prices(advertiser, seed):
    return 2 * np.random.default_rng(seed).lognormal(0, 0.4, len(advertiser.goods))


@each_advertiser
def test_no_affordable_bundle_beats_the_demanded_one(advertiser):
    truth, cpm, budget = advertiser.preference, prices(advertiser, 2), advertiser.budget
    chosen = truth.demand(cpm, budget)
    best = minimize(
        lambda shares: -truth.utility(1000 * budget * shares / shares.sum() / cpm) / truth.utility(chosen),
        np.full(len(cpm), 0.2),
        bounds=[(1e-9, 1)] * len(cpm),
        tol=1e-12,
    )
    assert cost(chosen, cpm) == pytest.approx(budget)
    assert 0.9999 < -best.fun <= 1 + 1e-9


@each_advertiser
def test_the_best_bundle_is_worth_its_cost_and_any_other_less(advertiser):
    truth, cpm = advertiser.preference, prices(advertiser, 3)
    assert truth.value(truth.demand(cpm, 7), cpm) == pytest.approx(7)
    other = truth.demand(prices(advertiser, 4), 7)
    assert 0 < truth.value(other, cpm) < cost(other, cpm)
    assert truth.value(0 * other, cpm) == 0


@each_advertiser
def test_the_budget_goes_to_the_lines_that_are_left(advertiser):
    cpm = np.where(np.arange(len(advertiser.goods)) == 0, 3.0, np.nan)
    assert advertiser.preference.demand(cpm, 6) == pytest.approx([2000] + [0] * (len(cpm) - 1))


@each_advertiser
def test_only_the_ces_kinds_can_be_predicted_exactly(advertiser):
    truth, lists = advertiser.preference, [prices(advertiser, seed) for seed in range(6)]
    found = elicit([Observation(cpm, truth.demand(cpm, advertiser.budget)) for cpm in lists])
    again = elicit([Observation(cpm, truth.demand(cpm, advertiser.budget)) for cpm in lists[:3]])
    assert (abs(found.rho - again.rho) < 1e-9) == advertiser.kind.endswith("ces")
