"""The worked examples of Rui, Liu and Whinston."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.contingent_problems import allocate_separately
from exchange.engine.contingent.payments import vcg_payments
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.single import SingleCategory
from exchange.engine.contingent.solve import highest_bidders, search_from, solve
from exchange.engine.contingent.valuations import Exponential
from tests.support.contingent import example

APPENDIX_C = np.array(
    [
        [0.3, 0.16, 0.1, 0.2, 0.05, 0.08, 0.12, 0.22, 0.09, 0.17],
        [0.2, 0.5, 0.12, 0.05, 0.1, 0.11, 0.2, 0.08, 0.07, 0.02],
        [0.13, 0.1, 0.4, 0.08, 0.16, 0.15, 0.18, 0.05, 0.2, 0.11],
        [0.06, 0.1, 0.2, 0.3, 0.02, 0.12, 0.08, 0.16, 0.23, 0.27],
        [0.16, 0.11, 0.05, 0.2, 0.06, 0.03, 0.13, 0.17, 0.09, 0.21],
    ]
)


def assert_as_printed(solution, printed):
    for found, shown in zip(solution.allocation.toarray().ravel(), np.ravel(printed), strict=True):
        assert round(found, max(3, len(str(shown).partition(".")[2]))) == shown


def appendix_c(coefficients):
    return solve(Problem.of([15] * 10, [Exponential(scale) for scale in (2, 1, 1.5, 1.2, 1)], coefficients))


def test_example_1_has_the_printed_allocation_and_multipliers():
    solution = solve(example())
    assert solution.surplus == pytest.approx(5.300129, abs=5e-7)
    printed = [[11.823, 0, 0, 0], [0, 6.7119, 0, 0], [0.177, 0, 6, 0], [0, 1.2881, 0, 6]]
    assert_as_printed(solution, printed)
    assert_allclose(solution.shadow_prices, [0.017288, 0.017438, 0.053193, 0.052315], atol=5e-7)


def test_example_1_has_the_known_payments():
    assert_allclose(vcg_payments(solve(example())), [0.128671, 0.090089, 0.134180, 0.074558], atol=5e-7)


def test_example_7_has_two_components_with_the_printed_exchange_rates():
    solution = solve(example())
    assert [(list(categories), list(agents)) for categories, agents in solution.components] == [
        ([0, 2], [0, 2]),
        ([1, 3], [1, 3]),
    ]
    rates = [solution.exchange_rates(categories) for categories, _ in solution.components]
    assert_allclose(rates, [[1, 40 / 13], [1, 3]])


def test_the_search_takes_the_path_of_example_8():
    problem = example()
    search = search_from(problem, highest_bidders(problem))

    def matrix():
        arcs = search.matrix.allocation()[0]
        return sorted(10 * (arcs.agent + 1) + arcs.category + 1)

    assert [matrix(), *(matrix() for _ in search.steps())] == [
        [11, 14, 22, 33],
        [11, 14, 22, 33, 44],
        [11, 22, 33, 44],
        [11, 22, 33, 42, 44],
        [11, 22, 31, 33, 42, 44],
    ]


def test_allocating_each_category_alone_gives_the_printed_surplus():
    problem = example()
    assert problem.curves.value(allocate_separately(problem)).sum() == pytest.approx(4.7556, abs=5e-5)
    first = SingleCategory(problem, 0)
    assert_allclose(first.impressions(12)[np.argsort(first.agents)], [5.4368, 2.6622, 3.9009, 0], atol=5e-5)


def test_appendix_c_as_printed():
    assert appendix_c(APPENDIX_C).surplus == pytest.approx(6.696304, abs=5e-7)


def test_appendix_c_with_its_misprints_corrected():
    corrected = APPENDIX_C.copy()
    corrected[0, 4], corrected[2, 4], corrected[3, 0] = 0.15, 0.06, 0.15
    solution = appendix_c(corrected)
    assert solution.surplus == pytest.approx(6.696807, abs=5e-7)
    expected = [
        [15, 0, 0, 0, 15, 0, 0, 5.5792, 0, 0],
        [0, 15, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 15, 0, 0, 13.737, 0, 0, 0, 0],
        [0, 0, 0, 13.3755, 0, 1.263, 0, 0, 15, 0],
        [0, 0, 0, 1.6245, 0, 0, 15, 9.4208, 0, 15],
    ]
    assert_as_printed(solution, expected)
