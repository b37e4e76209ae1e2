import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.engine.bidding.files import bidding_json, read_bidding
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.bidding.ramps import fit_ramps
from exchange.engine.bidding.solver import UnreachableTarget, solve_bidding
from exchange.errors import InvalidInput
from tests.support.commands import exchange_json, run_exchange
from tests.support.delivery import run_auctions
from tests.support.shared import shared_file

both = pytest.mark.parametrize("objective", ["l2", "kl"])
UNIFORM = {"prices": ((np.arange(1000) + 0.5) / 1000).tolist(), "counts": [1] * 1000}
LOGNORMAL = {"lognormal": {"mu": 0, "sigma": 1}}


def document(landscape, *wishes, objective="l2"):
    contracts = [{"id": str(j), "impressions": 1e6 * s, "target_cpm": t} for j, (s, t) in enumerate(wishes)]
    return {"objective": objective, "supply": 1e6, "landscape": landscape, "contracts": contracts}


def solved(*arguments, **options):
    problem, ids = read_bidding(document(*arguments, **options))
    return bidding_json(problem, solve_bidding(problem), ids, optimum=True)


def assert_auctions_keep_the_promise(result, wishes, spot_cpm):
    winner = run_auctions([c["bid_cdf"] for c in result["contracts"]], spot_cpm, np.random.default_rng(1))
    for j, (share, target) in enumerate(wishes):
        assert np.mean(winner == j) == pytest.approx(share, rel=0.01)
        assert spot_cpm[winner == j].mean() == pytest.approx(target * result["target_scale"], rel=0.01)


@pytest.mark.parametrize(
    ("wish", "cdf"), [((1 / 4, 1 / 4), [[0, 1 / 3], [3 / 4, 1]]), ((1 / 2, 13 / 48), [[1 / 4, 0], [3 / 4, 1]])]
)
def test_both_l2_regimes_have_their_known_uniform_bids(wish, cdf):
    assert np.array(solved(UNIFORM, wish)["contracts"][0]["bid_cdf"]) == pytest.approx(np.array(cdf), abs=1e-5)


def test_kl_on_an_exponential_landscape_decays_at_the_known_rate():
    prices = (np.arange(4000) + 0.5) / 400
    landscape = {"prices": prices.tolist(), "counts": np.exp(-2 * prices).tolist()}
    cdf = np.array(solved(landscape, (0.25, 0.2), objective="kl")["contracts"][0]["bid_cdf"])
    at = np.array([0, 0.3, 1])
    assert 1 - np.interp(at, *cdf.T) == pytest.approx(0.25 / (2 * 0.2) * np.exp(-(1 / 0.2 - 2) * at), rel=1e-3)


def test_the_command_prints_json_or_names_the_lowest_reachable_target(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(document(UNIFORM, (0.25, 0.25))))
    assert exchange_json("solve", "bidding", tmp_path / "p.json")["target_scale"] == 1
    refused = run_exchange("solve", "bidding", "-", input=json.dumps(document(UNIFORM, (0.5, 0.2))))
    assert refused.returncode == 1
    assert "contracts[0].target_cpm: 0.2 cannot be reached; the lowest reachable target is 0.25," in refused.stderr


def test_the_papers_setting_of_half_the_mean_is_out_of_reach():
    with pytest.raises(UnreachableTarget, match=r"target is 0\.9007"):  # Φ(Φ⁻¹(0.8) − 1) / 0.8 = 0.5463 of the mean
        solved(LOGNORMAL, (0.8, 0.5 * math.exp(0.5)))


@both
@pytest.mark.parametrize("seed", range(4))
def test_the_coupled_optimum_matches_cvxpy(objective, seed):
    import cvxpy as cp

    random = np.random.default_rng(seed)
    prices, weight = np.sort(random.lognormal(0, 1, 25)), random.dirichlet(np.ones(25))
    share = random.dirichlet(np.full(1 + seed, 5.0)) * 0.7
    lowest = Landscape(prices, weight).least_spend(np.array([0.7]))[0] / 0.7
    target = lowest + (prices @ weight - lowest) * random.uniform(0.02, 0.5, 1 + seed)
    won, even = cp.Variable((25, 1 + seed), nonneg=True), np.tile(share, (25, 1))
    distance = cp.square(won - even) if objective == "l2" else cp.rel_entr(won, even)
    limits = [weight @ won == share, (weight * prices) @ won <= target * share, cp.sum(won, axis=1) <= 1]
    cp.Problem(cp.Minimize(cp.sum(weight @ distance)), limits).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    landscape = {"prices": prices.tolist(), "counts": weight.tolist()}
    optimum = solved(landscape, *zip(share.tolist(), target.tolist(), strict=True), objective=objective)["optimum"]
    assert pytest.approx(won.value, abs=2e-4) == np.array(list(optimum["shares"].values())).T


@both
def test_targets_are_scaled_no_more_than_independent_bids_need(objective):
    wishes = [(0.35, 0.7), (0.35, 1.1)]
    result = solved(LOGNORMAL, *wishes, objective=objective)
    scale = result["target_scale"]
    assert np.diff(result["optimum"]["shares"]["1"]).max() > 1e-4
    for factor, enough in (1.001, True), (0.999, False):
        again = solved(LOGNORMAL, *((s, t * scale * factor) for s, t in wishes), objective=objective)
        assert (again["target_scale"] == 1) == enough


def test_like_contracts_that_fill_the_cheap_prices_need_no_scaling():
    wishes = [(0.4, 1.0), (0.4, 1.0)]
    result = solved(LOGNORMAL, *wishes)
    assert result["target_scale"] == 1
    assert_auctions_keep_the_promise(result, wishes, np.random.default_rng(0).lognormal(0, 1, 400_000))


def test_targets_that_are_reachable_only_apart_are_scaled():
    result = solved(UNIFORM, (0.4, 0.21), (0.4, 0.21))
    assert result["optimum"] is None
    assert result["target_scale"] == pytest.approx(0.4 / 0.21, rel=1e-4)


@both
@pytest.mark.parametrize("campaign", [1, 2, 3])
@pytest.mark.parametrize("relative", [[(0.5, 0.6)], [(0.25, 0.5), (0.2, 0.6), (0.25, 0.55)]])
def test_delivery_and_spend_hold_on_real_histograms_with_spikes(objective, campaign, relative):
    table = np.loadtxt(shared_file("data/ipinyou_price_histograms.csv"), delimiter=",", skiprows=1)
    prices, counts = table[:, 0], table[:, campaign]
    wishes = [(share, part * np.average(prices, weights=counts)) for share, part in relative]
    result = solved({"prices": prices.tolist(), "counts": counts.tolist()}, *wishes, objective=objective)
    assert_auctions_keep_the_promise(
        result, wishes, np.repeat(prices, np.rint(counts * 6e5 / counts.sum()).astype(int))
    )


@settings(max_examples=30)
@given(
    counts=st.lists(st.integers(1, 1000), min_size=1, max_size=6),
    parts=st.lists(st.tuples(st.integers(1, 20), st.sampled_from([0, 0.1, 0.6, 2])), min_size=1, max_size=3),
    load=st.sampled_from([0.01, 0.6, 1]),
    objective=st.sampled_from(["l2", "kl"]),
)
def test_independent_bids_win_every_goal_within_its_scaled_target(counts, parts, load, objective):
    prices = np.arange(1.0, len(counts) + 1)
    landscape = Landscape.histogram(prices, np.array(counts, float))
    share = load * np.array([size for size, _ in parts]) / sum(size for size, _ in parts)
    lowest = landscape.least_spend(share) / share
    target = lowest + (landscape.mean_cpm - lowest) * np.array([room for _, room in parts])
    wishes = zip(share.tolist(), target.tolist(), strict=True)
    result = solved({"prices": prices.tolist(), "counts": counts}, *wishes, objective=objective)
    cdfs = [np.array(contract["bid_cdf"]) for contract in result["contracts"]]
    grid = np.unique(np.concatenate([prices, *(cdf[:, 0] for cdf in cdfs)]))
    below = np.array([np.interp((grid[1:] + grid[:-1]) / 2, *cdf.T) for cdf in cdfs])
    for j, cdf in enumerate(cdfs):
        assert (np.diff(cdf, axis=0) >= 0).all()
        highest = np.diff(np.interp(grid, *cdf.T)) * np.delete(below, j, axis=0).prod(axis=0)
        won = landscape.weight * [highest[grid[:-1] >= price].sum() for price in prices]
        assert won.sum() == pytest.approx(share[j], rel=1e-3)
        assert won @ prices / won.sum() <= target[j] * result["target_scale"] * 1.001


def test_the_ramps_of_a_plan_agree_with_the_known_answers():
    landscape = Landscape.histogram(np.array(UNIFORM["prices"]), np.ones(1000))
    ramps = fit_ramps(landscape, np.array([1 / 4, 1 / 2, 1 / 2, 1 / 2]), np.array([1 / 4, 13 / 48, 0.1, 0.9]))
    assert ramps.lift == pytest.approx([8 / 3, 2, 2, 1], abs=1e-3)
    assert ramps.low_cpm == pytest.approx([0, 1 / 4, 1 / 2, 1], abs=2e-3)
    assert ramps.high_cpm == pytest.approx([3 / 4, 3 / 4, 1 / 2, 1], abs=2e-3)
    assert ramps.mean_cpm == pytest.approx([1 / 4, 13 / 48, 1 / 4, 1 / 2], abs=1e-4)


def test_a_lognormal_is_recovered_from_its_prices():
    prices, counts = np.unique(np.random.default_rng(0).lognormal(1, 0.7, 50_000).round(2), return_counts=True)
    assert Landscape.histogram(prices, counts).fit_lognormal() == pytest.approx((1, 0.7), abs=0.01)
    fitted = solved({"prices": prices.tolist(), "counts": counts.tolist(), "fit": "lognormal"}, (0.5, 99))
    assert fitted["contracts"][0]["mean_cpm"] == pytest.approx(math.exp(1 + 0.7**2 / 2), rel=0.01)


@pytest.mark.parametrize(
    ("landscape", "wishes", "message"),
    [
        ({"prices": [1, 2], "counts": [1]}, [], "landscape.counts: has 1 entries for 2 prices"),
        ({"prices": [1], "counts": [0]}, [], "needs a price with a count above 0"),
        ({"prices": [-1], "counts": [1]}, [], r"landscape.prices\[0\]"),
        ({"lognormal": {"mu": 0, "sigma": 9}}, [], "sigma: must be at most 4"),
        (UNIFORM, [(0.6, 1), (0.6, 1)], "ask for 1,200,000 impressions, and the supply is 1,000,000"),
        ({"prices": [0, 1], "counts": [1, 1]}, [(0.4, 0), (0.4, 0)], "cannot be scaled"),
    ],
)
def test_bad_input_is_refused_with_its_place(landscape, wishes, message):
    with pytest.raises(InvalidInput, match=message):
        solved(landscape, *wishes)
