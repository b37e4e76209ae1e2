import numpy as np
import pytest
from numpy.testing import assert_allclose

from exchange.engine.contingent.levels import values_by_levels
from exchange.engine.contingent.payments import vcg_payments
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.solve import optimal_values, solve
from exchange.engine.contingent.valuations import Exponential
from exchange.engine.control import NO_DEADLINE
from tests.support.contingent import FAMILIES, random_case

SMOOTH = ("exponential", "logarithmic", "power")


def unweighted(seed, families, **options):
    """Each agent has one coefficient for all its categories, and the publisher has three floors."""
    generator = np.random.default_rng(seed)
    case = random_case(seed, 2 + seed % 13, 3 + seed * 5 % 60, families, density=0.1 + seed % 3 * 0.25, **options)
    case.coefficients = (case.coefficients > 0) * case.coefficients.max(axis=1, keepdims=True)
    return case.problem(floors=generator.choice([0, 0.05, 0.5, 1], len(case.supply)))


@pytest.mark.parametrize("units", [1e-3, 1, 10])
def test_smooth_agents_have_the_values_that_sims_gives_them(units):
    for seed in range(25):
        problem = unweighted(seed, SMOOTH, units=units)
        assert_allclose(values_by_levels(problem, NO_DEADLINE), solve(problem).values, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("is_tied", [False, True])
def test_tables_and_linear_values_have_the_surplus_of_sims(is_tied):
    for seed in range(40):
        problem = unweighted(seed, FAMILIES, is_tied=is_tied)
        assert values_by_levels(problem, NO_DEADLINE).sum() == pytest.approx(solve(problem).surplus, rel=1e-10)


def test_payments_in_a_large_sale_are_those_of_sims():
    problem = unweighted(11, FAMILIES)
    solution = solve(problem)
    expected = [
        solve(problem.without(buyer)).surplus - solution.surplus + value
        for buyer, value in enumerate(problem.by_buyer(solution.values))
    ]
    assert max(expected) > 0
    assert_allclose(vcg_payments(solution), expected, atol=1e-10)


@pytest.mark.parametrize(
    "problem",
    [
        random_case(0, 12, 50).problem(),
        Problem.of([1] * 50, [Exponential(1), Exponential(1)], [[1] * 50, [1e12] * 50]),
    ],
    ids=["weights", "a share too small for whole units of flow"],
)
def test_what_flows_cannot_solve_is_left_to_sims(problem):
    assert values_by_levels(problem, NO_DEADLINE) is None
    assert_allclose(optimal_values(problem), solve(problem).values)
