import numpy as np
import pytest
from numpy.testing import assert_allclose

from exchange.engine.contingent.curves import Curves
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.single import SingleCategory
from exchange.engine.contingent.solve import solve
from exchange.engine.contingent.valuations import Exponential
from tests.support.contingent import FAMILIES, random_case, random_valuation, value


def test_exponential_agents_share_each_floor_by_risk_tolerance():
    # Figure 2(a) of the working paper, whose V is a dropout price: scale = V / α.
    rule = SingleCategory(Problem.of([10], [Exponential(0.1 / 0.1), Exponential(0.3 / 0.5)], [[0.1], [0.5]]))
    first_floor = 2 * np.log(3)
    assert rule.agents.tolist() == [1, 0]
    assert_allclose(rule.dropout_prices, [0.3, 0.1])
    assert_allclose(rule.floor_starts, [0, first_floor])
    assert_allclose(rule.impressions(1), [1, 0])
    assert_allclose(rule.impressions(first_floor + 6), [first_floor + 1, 5])


def test_nobody_behind_the_publishers_floor_ever_gets_anything():
    rule = SingleCategory(Problem.of([10], [Exponential(4), Exponential(0.5)], [[1], [1]], floors=[1]))
    assert_allclose(rule.floor_starts, [0, np.log(4), np.inf])
    assert_allclose(rule.impressions(100), [np.log(4), 100 - np.log(4), 0])


@pytest.mark.parametrize("families", [("exponential",), FAMILIES], ids=["closed form", "all"])
def test_the_rule_is_optimal_at_every_supply_and_never_takes_back(families):
    for seed in range(6):
        problem = random_case(seed, 6, 1, families, density=1).problem()
        rule, supplies = SingleCategory(problem), np.geomspace(0.01, 200, 10)
        schedule = np.array([rule.impressions(supply) for supply in supplies])
        assert np.diff(schedule, axis=0).min() >= -1e-12
        for supply, impressions in zip(supplies, schedule, strict=True):
            assert_allclose(impressions, solve(problem.with_supply([supply])).quantities[rule.agents], atol=1e-9)
            assert ((impressions > 0) == (supply > rule.floor_starts)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_curves_give_the_value_of_further_units_and_its_slope(family):
    generator = np.random.default_rng(1)
    valuations = [random_valuation(generator, family, is_tied=False) for _ in range(20)]
    held, more = generator.uniform(0, 2, (2, 20))
    curves = Curves.of(valuations).after(held)
    gain = [value(v, h + m) - value(v, h) for v, h, m in zip(valuations, held, more, strict=True)]
    assert_allclose(curves.value(more), gain, atol=1e-12)
    slope = (curves.value(more + 1e-6) - curves.value(more - 1e-6)) / 2e-6
    assert_allclose(np.exp(curves.log_marginal(more)), slope, atol=1e-7)
