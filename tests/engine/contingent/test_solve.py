from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.contingent_problems import dense_problem, display_problem
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims import indicator
from exchange.engine.contingent.solve import highest_bidders, search_from, solve
from exchange.engine.contingent.valuations import Exponential, Linear, Table
from exchange.engine.control import Deadline
from exchange.errors import DeadlineExceeded, InvalidInput, NotCertified
from tests.support.contingent import FAMILIES, Case, assert_optimal, example, log_gap, random_case

SMOOTH = ("exponential", "logarithmic", "power")


def as_case(problem):
    valuations = [Exponential(scale) for scale in np.exp(problem.curves.log_dropout)]
    return Case(problem.supply, valuations, problem.arcs.matrix.T.toarray())


@pytest.mark.parametrize(
    "units", [1e-6, 1, 30, 3_000], ids=["nearly linear", "scarce", "saturated", "prices underflow"]
)
@pytest.mark.parametrize("families", [("exponential",), SMOOTH, FAMILIES], ids=["exponential", "smooth", "all"])
def test_no_holder_is_outbid(families, units):
    for seed, (agents, categories) in enumerate([(1, 1), (2, 9), (9, 2), (7, 7), (12, 20), (25, 90)]):
        case = random_case(seed, agents, categories, families, units)
        assert_optimal(case, solve(case.problem()))


@pytest.mark.parametrize(
    "make",
    [lambda: dense_problem(60, 1_500, 1), lambda: dense_problem(60, 1_500, 22), lambda: display_problem(330, 8, 10**6)],
    ids=["scarce", "saturated", "display"],
)
def test_the_journals_recipes_meet_the_optimality_conditions(make):
    problem = make()
    assert log_gap(as_case(problem), solve(problem).allocation.toarray()) <= 1e-8


@pytest.mark.parametrize("families", [("exponential",), ("table",), ("table", "linear"), FAMILIES], ids=str)
def test_the_search_ends_on_ties(families):
    for seed in range(25):
        case = random_case(seed, 3 + seed % 12, 2 + seed % 17 * 2, families, is_tied=True)
        assert_optimal(case, solve(case.problem(), deadline=Deadline(30)))


def test_the_random_choices_that_break_a_cycle_also_reach_the_optimum(monkeypatch):
    # With every fingerprint alike, the search believes that it is cycling from its second matrix on.
    monkeypatch.setattr(indicator, "hash", lambda arc: 0, raising=False)
    for seed in range(10):
        case = random_case(seed, 8, 12, is_tied=True)
        assert_optimal(case, solve(case.problem()))


def test_identical_agents_share_identical_categories_equally():
    solution = solve(Problem.of([2] * 300, [Exponential(1)] * 30, np.full((30, 300), 0.1)))
    assert_allclose(solution.quantities, 20)


def test_sizes_may_differ_by_ten_powers_of_ten():
    for seed in range(10):
        case = random_case(seed, 12, 25, spread=5)
        assert_optimal(case, solve(case.problem()))


def test_tables_agree_with_a_linear_program():
    for seed in range(10):
        case = random_case(seed, 6, 8, ("table",), is_tied=seed % 2 == 0)
        agents, categories = case.coefficients.shape
        widths = [np.diff(table.quantities, prepend=0) for table in case.valuations]
        slopes = np.concatenate(
            [np.diff(t.values, prepend=0) / w for t, w in zip(case.valuations, widths, strict=True)]
        )
        steps = np.repeat(np.eye(agents), list(map(len, widths)), axis=1)
        units = np.repeat(np.eye(agents), categories, axis=1) * case.coefficients.ravel()
        program = optimize.linprog(
            np.append(np.zeros(agents * categories), -slopes),
            np.block([[np.tile(np.eye(categories), agents), np.zeros((categories, len(slopes)))], [-units, steps]]),
            np.append(case.supply, np.zeros(agents)),
            bounds=[(0, None)] * (agents * categories) + [(0, width) for width in np.concatenate(widths)],
        )
        assert solve(case.problem()).surplus == pytest.approx(-program.fun, rel=1e-9)


def test_every_matrix_of_the_search_is_regular_and_surplus_never_falls():
    case = random_case(3, 10, 25, SMOOTH, density=1)
    problem = case.problem()
    search, surpluses = search_from(problem, highest_bidders(problem)), []
    for _ in search.steps():
        arcs, flows = search.matrix.allocation()
        incidence = np.eye(35)[arcs.agent] - np.eye(35)[10 + arcs.category]
        assert np.linalg.matrix_rank(incidence) == len(arcs)
        assert flows.min() >= 0
        assert_allclose(np.bincount(arcs.category, flows), case.supply)
        surpluses.append(problem.curves.value(np.bincount(arcs.agent, arcs.coefficient * flows, 10)).sum())
    assert len(surpluses) > 10
    assert np.diff(surpluses).min() >= -1e-12


def test_a_restart_after_a_small_change_takes_few_steps():
    problem = dense_problem(40, 800, 1)
    first = solve(problem)
    assert solve(problem, first).steps == 0
    changed = problem.with_supply(problem.supply * np.random.default_rng(0).uniform(0.99, 1.01, 800))
    restarted = solve(changed, first)
    assert restarted.steps <= 20
    assert_optimal(as_case(changed), restarted)


def test_a_restart_survives_any_change():
    for seed in range(12):
        before, after = (random_case(seed + shift, 4 + seed, 5 * seed + 3, is_tied=seed % 2 == 0) for shift in (0, 99))
        assert_optimal(after, solve(after.problem(), solve(before.problem())))


def test_the_publisher_keeps_what_is_worth_less_than_its_floor():
    solution = solve(Problem.of([100, 50], [Exponential(1)], [[0.1, 0]], floors=[0.01, 0.02]))
    assert_allclose(solution.allocation.toarray(), [[10 * np.log(10), 0], [100 - 10 * np.log(10), 50]])
    assert_allclose(solution.shadow_prices, [0.01, 0.02])


def test_supply_past_the_end_of_every_table_is_free_and_stays_unallocated():
    solution = solve(Problem.of([100], [Table((10, 30), (5, 9)), Table((5,), (1,))], [[1], [1]]))
    assert_allclose(solution.quantities, [30, 5])
    assert solution.shadow_prices.tolist() == [0]


def test_an_empty_category_is_priced_at_its_first_impression_and_an_unwanted_one_at_nothing():
    solution = solve(Problem.of([0, 5, 2], [Exponential(3), Linear(1)], [[2, 0, 0.5], [0, 0, 0]]))
    assert_allclose(solution.shadow_prices, [6 / np.e, 0, 1.5 / np.e])


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_an_empty_problem_has_no_surplus(shape):
    solution = solve(Problem.of(np.ones(shape[1]), [Exponential(1)] * shape[0], np.ones(shape)))
    assert (solution.surplus, solution.components) == (0, [])


@pytest.mark.parametrize("change", [[1e-6, -1e-6], [0, -1e-6], [1e-6, 0]], ids=["moved", "left over", "sold twice"])
def test_the_certificate_refuses_a_slightly_wrong_allocation(change):
    solution = solve(example())
    impressions = solution.impressions.copy()
    impressions[solution.matrix.category == 0] += change
    with pytest.raises(NotCertified):
        replace(solution, impressions=impressions).certified()


def test_a_deadline_stops_the_solver():
    with pytest.raises(DeadlineExceeded):
        solve(dense_problem(30, 100, 1), deadline=Deadline(0))


@pytest.mark.parametrize(
    ("supply", "coefficients"), [([-1], [[1]]), ([np.nan], [[1]]), ([1], [[-1]]), ([1], [[np.nan]]), ([1], [[1, 1]])]
)
def test_impossible_arrays_are_refused(supply, coefficients):
    with pytest.raises(InvalidInput):
        Problem.of(supply, [Exponential(1)], coefficients)
