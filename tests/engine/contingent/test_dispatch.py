import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.contingent_problems import arrivals, replay, traffic_problem
from exchange.engine.contingent.dispatch import Dispatcher, supply_to_come
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.solve import solve
from exchange.engine.contingent.valuations import Exponential, Table


def two_buyers(supply=1_000):
    return Dispatcher(Problem.of([supply], [Exponential(1), Exponential(1)], [[0.003], [0.003]]))


@pytest.mark.parametrize("level", [0.3, 0.8, 1, 1.2, 3])
def test_replayed_dispatch_reaches_99_percent_of_the_offline_optimum(level):
    problem = traffic_problem(12, 30, 20_000)
    order = arrivals(problem, level)
    offline = solve(problem.with_supply(np.bincount(order, minlength=30))).surplus
    assert 0.99 * offline <= replay(problem, order, plans=12) <= offline * (1 + 1e-12)


def test_preference_decides_among_the_eligible_only():
    dispatcher = two_buyers(999)
    assert [dispatcher.dispatch(0, preference=float) for _ in range(999)] == [1] * 500 + [0] * 499
    assert dispatcher.dispatch(0, preference=float) == 0, "it is still due half an impression"


def test_without_a_preference_agents_advance_together():
    dispatcher = two_buyers()
    assert 220 <= sum(dispatcher.dispatch(0) for _ in range(500)) <= 280


def test_a_new_plan_counts_what_was_served():
    dispatcher = two_buyers()
    for _ in range(300):
        dispatcher.dispatch(0, preference=float)
    dispatcher.replan(np.array([400.0]))
    assert_allclose(dispatcher.plan.quantities, [350, 50])


def test_supply_beyond_the_plan_goes_to_the_highest_marginal_value_or_to_nobody():
    dispatcher = Dispatcher(Problem.of([0, 0], [Table((2,), (2,)), Table((1, 2), (3, 3.5))], [[1, 0], [1, 0]]))
    assert [dispatcher.dispatch(0) for _ in range(5)] == [1, 0, 0, 1, None]
    assert dispatcher.dispatch(1) is None


def test_the_forecast_gives_way_to_observed_traffic():
    forecast = np.array([1e6, 1e6, 4.0])
    assert_allclose(supply_to_come(forecast, np.zeros(3), 0), forecast)
    assert_allclose(supply_to_come(forecast, np.array([3e5, 5e5, 0]), 0.5), [3e5, 5e5, 1.1], rtol=0.05)
    assert_allclose(supply_to_come(forecast, forecast / 4, 0), 0.75 * forecast)
    assert not supply_to_come(forecast, forecast, 1).any()
