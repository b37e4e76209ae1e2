import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from exchange.engine.demand.ces import demand
from exchange.engine.demand.elicit import MAX_ELICITED_RHO, Observation, elicit
from exchange.engine.demand.grid import least_error
from exchange.engine.demand.regression import fit_elasticity
from exchange.errors import InvalidInput

ABSENT = np.nan
WEIGHTS = np.array([0.5, 0.3, 0.2])


def seen(cpm, impressions):
    return Observation(np.array(cpm, float), np.array(impressions, float))


def exact(rho, cpm, weights=WEIGHTS, budget=1000):
    return seen(cpm, demand(rho, weights, np.array(cpm, float), budget))


def says(utility, words):
    return any(words in note for note in utility.notes)


def test_known_answer():
    # The price ratio rose fourfold and the quantity ratio fell sixteenfold: σ = 2.
    utility = elicit([seen([2, 4], [8000, 1000]), seen([4, 2], [2000, 4000])])
    assert (utility.rho, utility.identified, utility.notes) == (pytest.approx(0.5), True, ())
    assert utility.weights == pytest.approx([2 - 2**0.5, 2**0.5 - 1])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.floats(-10, MAX_ELICITED_RHO) | st.sampled_from([-10, 0, MAX_ELICITED_RHO]), st.integers(2, 30), st.integers(0)
)
def test_two_exact_observations_recover_rho_and_weights(rho, lines, seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(lines, 5))
    spread = min(0.5, 10 * (1 - rho))  # Or a nearly linear buyer's quantities underflow to zero.
    utility = elicit([exact(rho, 9 * weights * rng.lognormal(0, spread, lines), weights, b) for b in (10, 7e4)])
    assert utility.identified and utility.notes == ()
    assert utility.rho == pytest.approx(rho, abs=1e-6)
    assert utility.weights == pytest.approx(weights, abs=1e-6)


@pytest.mark.parametrize(
    "observations, reason",
    [
        ([seen([2, 4], [8000, 1000])], "One request"),
        ([seen([2], [8000]), seen([3], [100])], "No request has two lines"),
        ([seen([2, 4], [8000, 1000]), seen([2, 4], [5000, 3000])], "not changed relative"),
        ([exact(-2, [2, 4, 7]), exact(-2, np.array([2, 4, 7]) * 1.7)], "not changed relative"),
        ([seen([2, 4], [8000, 1000]), seen([2.01, 4], [8000, 1000])], "barely moved"),
        ([seen([2, 4], [8000, 1000]), seen([4, 4], [9000, 500])], "more of what had become dearer"),
        ([seen([2, 4], [2, 1]), seen([2.3, 4], [1, 1])], "too small"),
        ([seen([2, 4], [8000, 1000]), seen([2, 3], [10_000, 0])], "same two lines"),
        ([seen([2, 4], [1000, 1000]), seen([2, 4], [9000, 1000]), seen([2.3, 4], [2500, 1000])], "vary too much"),
    ],
)
def test_without_evidence_rho_is_the_prior_and_the_request_comes_back(observations, reason):
    utility, last = elicit(observations), observations[-1]
    assert (utility.rho, utility.identified) == (0.5, False)
    assert reason in utility.notes[0]
    assert demand(0.5, utility.weights, last.cpm, last.cpm @ last.impressions / 1000) == pytest.approx(last.impressions)


def test_unrounded_data_identify_rho_from_one_tick():
    utility = elicit([exact(-7, [2, 4, 3]), exact(-7, [2.01, 4, 3])])
    assert utility.identified and utility.rho == pytest.approx(-7, abs=1e-6)


def test_a_buyer_who_keeps_its_mix_is_the_least_flexible_kind():
    utility = elicit([seen([2, 4], [8000, 1000]), seen([3, 3], [8000, 1000])])
    assert (utility.rho, utility.identified) == (-10, True) and says(utility, "almost fixed")


def test_elicited_rho_stays_below_one():
    utility = elicit([seen([2, 2], [1e5 + 0.5, 1]), seen([2.001, 2], [1, 1e5])])
    assert utility.rho == MAX_ELICITED_RHO and says(utility, "best value")


@pytest.mark.parametrize("left", [0, 1])
def test_dropping_a_line_that_became_dearer_shows_a_sharp_response(left):
    # The ratio of the quantities falls 4,096-fold as that of the prices rises 4-fold, so sigma is 6.
    utility = elicit([seen([2, 2], [2_048, 2_048]), seen([2, 8], [4_096, left])])
    assert utility.identified and utility.rho == pytest.approx(1 - 1 / 6)
    assert (utility.weights[1] > 0) == bool(left) != says(utility, "Ask for 1")


def test_a_dropped_line_never_makes_a_buyer_seem_less_flexible():
    weights = np.array([0.4, 0.4, 0.2])
    first, second = exact(0.9, [2, 2, 2], weights), exact(0.9, [2, 2.2, 20], weights)
    second.impressions[2] = 0
    assert elicit([first, second]).rho == pytest.approx(0.9)


def test_a_zero_that_no_price_explains_is_left_out_of_the_fit_and_of_the_mix():
    first, second = exact(0.7, [2, 4, 3]), exact(0.7, [3, 3, 2])
    second.impressions[2] = 0
    utility = elicit([first, second])
    assert utility.rho == pytest.approx(0.7) and says(utility, "will not be offered")
    assert utility.weights == pytest.approx([0.625, 0.375, 0])
    utility = elicit([second, first])
    assert utility.weights == pytest.approx(WEIGHTS) and says(utility, "earlier request")


def test_lines_that_come_and_go_identify_rho_around_a_cycle():
    observations = [exact(-1, cpm) for cpm in ([2, 4, ABSENT], [ABSENT, 3, 5], [6, ABSENT, 2])]
    utility = elicit(observations)
    assert utility.rho == pytest.approx(-1) and utility.weights == pytest.approx([5 / 7, 0, 2 / 7])
    assert says(utility, "missing from your latest") and says(utility, "missing from some")


def test_an_empty_last_request_leaves_the_mix_alone():
    utility = elicit([exact(0.2, [2, 4, 3]), exact(0.2, [3, 3, 5]), seen([1, 1, 1], [0, 0, 0])])
    assert utility.weights == pytest.approx(WEIGHTS) and says(utility, "asks for nothing")


def test_a_line_of_a_few_impressions_does_not_spoil_the_fit():
    weights = np.array([0.5, 0.497, 0.003])
    lists = np.array([[2, 3, 2], [3, 2, 2.8]])
    rounded = [seen(cpm, np.ceil(demand(0.5, weights, cpm, 30))) for cpm in lists]
    assert [o.impressions[2] for o in rounded] == [1, 1]
    assert elicit(rounded).rho == pytest.approx(0.5, abs=0.005)


def test_the_fit_is_least_squares_with_dummy_variables():
    rng = np.random.default_rng(3)
    cpm, impressions = rng.lognormal(0, 1, (2, 6, 7))
    impressions[:3, :3] = impressions[3:, 3:] = impressions[0, 4] = ABSENT  # Two groups that share no line.
    rows, columns = np.nonzero(np.isfinite(impressions))
    design = np.column_stack([-np.log(cpm[rows, columns]), np.eye(6)[rows], np.eye(7)[columns]])
    target = np.log(impressions[rows, columns])
    solution, _, rank, _ = np.linalg.lstsq(design, target)
    variance = ((design @ solution - target) ** 2).sum() / (len(rows) - rank) * np.linalg.pinv(design.T @ design)[0, 0]
    fit = fit_elasticity(cpm, impressions)
    assert (fit.sigma, fit.standard_error) == pytest.approx((solution[0], variance**0.5))


@pytest.mark.parametrize("rho", [-2, 0, 0.6])
def test_the_closed_form_is_the_optimum_of_the_papers_linear_program(rho):
    cpm, impressions = np.random.default_rng(4).lognormal(0, 0.5, (2, 5, 4))
    rows, bounds = [], []
    for p, q in zip(cpm, impressions, strict=True):
        for k in range(3):
            slope = np.eye(3)[k] * (q[k] / q[k + 1]) ** (rho - 1)
            rows += [[*slope, -1], [*-slope, -1]]
            bounds += [p[k] / p[k + 1], -p[k] / p[k + 1]]
    assert least_error(rho, cpm, impressions) == pytest.approx(linprog([0, 0, 0, 1], rows, bounds).fun)


@pytest.mark.parametrize("rho", [-3.5, 0, 0.37])
def test_the_grid_finds_a_rho_that_lies_on_it(rho):
    utility = elicit([exact(rho, [2, 4, 3]), exact(rho, [3, 3, 5])], "grid")
    assert utility.rho == pytest.approx(rho) and utility.weights == pytest.approx(WEIGHTS)


def test_the_default_beats_the_grid_under_noise():
    rng, errors = np.random.default_rng(5), []
    for rho in rng.uniform(0.1, 0.9, 30):
        lists = rng.lognormal(1, 0.25, (8, 3))
        noisy = [seen(cpm, demand(rho, WEIGHTS, cpm, 1000) * rng.lognormal(0, 0.1, 3)) for cpm in lists]
        errors.append([abs(elicit(noisy).rho - rho), abs(elicit(noisy, "grid").rho - rho)])
    default, grid = np.mean(errors, axis=0)
    assert default < min(grid, 0.05)


@pytest.mark.parametrize(
    "observations, place",
    [
        ([], "observations"),
        ([seen([], [])], "observations"),
        ([seen([1, 2], [0, 0])], "observations"),
        ([seen([1, 2], [1, 2]), seen([1], [1])], "observations[1].prices"),
        ([seen([1, 2], [1, -2])], "observations[0].impressions"),
        ([seen([1, 0], [1, 2])], "observations[0].prices[1]"),
    ],
)
def test_unusable_observations_are_refused_by_place(observations, place):
    with pytest.raises(InvalidInput) as refusal:
        elicit(observations)
    assert refusal.value.field == place
