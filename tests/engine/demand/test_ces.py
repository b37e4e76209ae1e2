import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from benchmarks import check_market
from exchange.engine.demand.ces import demand, weights_for
from exchange.errors import InvalidInput

WEIGHTS, CPM = np.array([0.5, 0.3, 0.2]), np.array([2.0, 4.0, 1.0])


def test_a_cobb_douglas_buyer_splits_its_budget_by_weight():
    assert demand(0, WEIGHTS, CPM, 100) == pytest.approx([25_000, 7_500, 20_000])


def test_a_linear_buyer_takes_only_the_best_value_and_splits_ties():
    assert demand(1, WEIGHTS, CPM, 100) == pytest.approx([50_000, 0, 0])
    assert demand(1, weights_for(1, CPM, np.ones(3)), CPM, 70) == pytest.approx([10_000] * 3)


@pytest.mark.parametrize("rho", [-10, -1, 0.3, 0.8])
def test_demand_is_what_a_general_optimiser_finds(rho):
    def loss(logits):
        return -logsumexp(rho * np.log(softmax(logits) / CPM), b=WEIGHTS) / rho

    best = softmax(minimize(loss, np.zeros(3), jac="3-point", tol=1e-10).x) / CPM * 100_000
    assert demand(rho, WEIGHTS, CPM, 100) == pytest.approx(best, rel=1e-5)


def test_demand_agrees_with_the_independent_checker():
    rng = np.random.default_rng(1)
    for rho in [-10, -2, 0, 5e-4, 0.5, 0.99]:
        weights, cpm = rng.uniform(0.1, 5, 6), rng.lognormal(1, 1, 6)
        shares, _ = check_market.shares_and_index(rho, weights, cpm)
        assert demand(rho, weights, cpm, 1) == pytest.approx(1000 * shares / cpm, rel=1e-9)


@pytest.mark.parametrize("rho", [-10, 0, 0.5])
def test_the_cap_is_on_the_mean_price(rho):
    cpm, asked = np.array([2.0, 20.0]), np.array([900_000, 100_000])
    weights = weights_for(rho, cpm, asked)
    assert demand(rho, weights, cpm, 3_800, max_cpm=3.8) == pytest.approx(asked)
    assert not demand(rho, weights, cpm, 3_800, max_cpm=3.799).any()


def test_lines_without_supply_drop_out():
    assert demand(0, WEIGHTS, np.array([np.nan, 4, 1]), 100) == pytest.approx([0, 15_000, 40_000])
    assert not demand(0.5, WEIGHTS, np.full(3, np.nan), 100, max_cpm=3).any()


@pytest.mark.parametrize("rho", [-10, -1, 0, 0.5, 0.9999])
def test_weights_give_back_the_request_over_twelve_orders_of_magnitude(rho):
    cpm, asked = np.array([0.01, 900, 3, 2]), np.array([1e12, 1, 0, 5_000])
    weights = weights_for(rho, cpm, asked)
    assert weights.sum() == pytest.approx(1) and weights[2] == 0
    assert demand(rho, weights, cpm, asked @ cpm / 1000) == pytest.approx(asked, rel=1e-9)


def test_a_requested_line_keeps_a_weight_where_it_would_underflow():
    assert weights_for(-10, np.ones(2), np.array([1e18, 1e-18]))[1] > 0


def test_free_lines_and_empty_requests_are_refused():
    with pytest.raises(InvalidInput, match="price above 0"):
        demand(0.5, WEIGHTS, np.array([0, 1, 1.0]), 10)
    with pytest.raises(InvalidInput, match="impressions above 0"):
        weights_for(0.5, CPM, np.zeros(3))
