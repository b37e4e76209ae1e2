import numpy as np
import pytest
from numpy.testing import assert_allclose

from exchange.engine.contingent.payments import externality, vcg_payments
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.solve import solve
from exchange.engine.contingent.valuations import Exponential, Linear
from tests.support.contingent import FAMILIES, random_case, random_valuation, value

OWNER = np.array([0, 0, 1, 2, 2, 3])
FLOORS = np.array([0.05, 0.2, 0, 0.1])


def sale(case):
    return solve(case.problem(owner=OWNER, floors=FLOORS))


def gains(solution):
    return solution.problem.by_buyer(solution.values) - vcg_payments(solution)


@pytest.mark.parametrize("seed", range(8))
def test_misreporting_never_pays(seed):
    truth, generator = random_case(seed, 6, 4), np.random.default_rng(seed)
    honest = gains(sale(truth))[0]
    for attempt in range(6):
        lie = random_case(seed, 6, 4)
        if attempt % 2:
            lie.valuations[:2] = [random_valuation(generator, generator.choice(FAMILIES), False) for _ in range(2)]
        lie.coefficients[:2] *= generator.lognormal(0, 0.02 * 3**attempt / 3, (2, 4))
        solution = sale(lie)
        units = (truth.coefficients[:2] * solution.allocation.toarray()[:2]).sum(axis=1)
        assert sum(map(value, truth.valuations[:2], units)) - vcg_payments(solution)[0] <= honest + 1e-10


@pytest.mark.parametrize("seed", range(8))
def test_a_buyer_pays_its_cost_to_the_others_which_lies_between_the_floors_and_its_value(seed):
    case = random_case(seed, 6, 4, is_tied=seed % 2 == 0)
    solution = sale(case)
    payments, values = vcg_payments(solution), solution.problem.by_buyer(solution.values)
    for buyer in range(4):
        rest = np.flatnonzero(buyer != OWNER)
        others = Problem.of(
            case.supply, [case.valuations[agent] for agent in rest], case.coefficients[rest], floors=FLOORS
        )
        cost = solve(others).surplus - (solution.surplus - values[buyer])
        received = solution.allocation.toarray()[:6][buyer == OWNER].sum(axis=0)
        assert_allclose([payments[buyer], externality(solution, buyer, received)], cost, atol=1e-10)
        assert received @ FLOORS - 1e-10 <= cost <= values[buyer] + 1e-10


@pytest.mark.parametrize("seed", range(8))
def test_a_refusal_never_lowers_another_buyers_value_or_gain(seed):
    solution = sale(random_case(seed, 6, 4))
    after = solve(solution.problem.without(3))
    assert (after.values[:5] >= solution.values[:5] - 1e-10).all()
    assert (gains(after)[:3] >= gains(solution)[:3] - 1e-10).all()


def test_linear_bidders_pay_the_second_price():
    assert_allclose(
        vcg_payments(solve(Problem.of([10], [Linear(5), Linear(3), Linear(2)], np.ones((3, 1))))), [30, 0, 0]
    )


def test_a_buyers_sets_do_not_bid_against_each_other():
    problem = Problem.of([2], [Exponential(5), Exponential(4)], [[1], [1]], owner=[0, 0], floors=[0.25])
    assert_allclose(vcg_payments(solve(problem)), [0.5])
