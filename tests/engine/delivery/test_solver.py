import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from exchange.engine.control import Deadline
from exchange.engine.delivery.files import delivery_json, read_delivery
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.representative import curvature
from exchange.errors import DeadlineExceeded, InvalidInput
from tests.support.commands import exchange_json, run_exchange
from tests.support.delivery import convex_program, most_deliverable, random_problem

both = pytest.mark.parametrize("objective", ["l2", "kl"])
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def example(objective="l2"):
    return {
        "objective": objective,
        "pools": [{"id": name, "impressions": 3e6, "floor_cpm": 1} for name in ("us", "rest")],
        "contracts": [
            {"id": "one", "impressions": 2e6, "priority": 1, "eligible": {"us": 1}},
            {"id": "two", "impressions": 3e6, "priority": 1, "eligible": {"us": 1, "rest": 1}},
        ],
    }


def solved(document):
    problem, *ids = read_delivery(document)
    return delivery_json(problem, solve_delivery(problem), *ids)


def amounts(result):
    return {(row["contract"], row["pool"]): row["impressions"] for row in result["allocation"]}


@pytest.mark.parametrize(("objective", "price"), [("l2", 5 / 3), ("kl", 1 + math.log(2))])
def test_the_papers_example_has_its_known_answer(objective, price):
    result = solved(example(objective))
    assert result["pool_prices"] == pytest.approx({"us": price, "rest": 1})
    assert amounts(result) == pytest.approx({("one", "us"): 2e6, ("two", "us"): 1e6, ("two", "rest"): 2e6})
    assert result["shortfall"] == {"one": 0, "two": 0}
    assert [contract["representativeness"] for contract in result["contracts"]] == pytest.approx([1, 5 / 6])


def test_the_command_prints_json_or_tables(tmp_path):
    (tmp_path / "p.json").write_text(str(example()).replace("'", '"'))
    assert exchange_json("solve", "delivery", tmp_path / "p.json")["pool_prices"]["us"] == pytest.approx(5 / 3)
    assert "1.6667" in run_exchange("solve", "delivery", tmp_path / "p.json").stdout


@both
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("most_dense", [600, 0], ids=["factorised", "iterated"])
def test_shares_and_prices_match_cvxpy(objective, seed, most_dense, monkeypatch):
    monkeypatch.setattr(curvature, "_MOST_DENSE_UNKNOWNS", most_dense)
    problem = random_problem(seed, objective)
    if seed % 2:
        problem = replace(problem, goal=problem.goal * 1.4, penalty_cpm=np.linspace(2, 6, 5))
    program, shares, fits = convex_program(problem)
    program.solve(**TIGHT)
    solution = solve_delivery(problem)
    assert solution.shares.data == pytest.approx(shares.value, abs=1e-4)
    premium = fits.dual_value * problem.supply.mean() / problem.supply
    assert solution.pool_cpm == pytest.approx(problem.floor_cpm + premium, abs=1e-3)


@given(
    seed=st.integers(0, 10**6),
    objective=st.sampled_from(["l2", "kl"]),
    load=st.sampled_from([0.3, 0.99, 1, 1.05, 3]),
    floors=st.sampled_from([0, 1, 100]),
    priorities=st.sampled_from([0, 1, 6]),
)
def test_a_plan_fits_the_supply_and_delivers_the_most_that_can_be(seed, objective, load, floors, priorities):
    problem = random_problem(seed, objective, pools=20, contracts=8, density=0.25, load=load)
    problem = replace(problem, floor_cpm=problem.floor_cpm * floors, priority=problem.priority**priorities)
    solution = solve_delivery(problem)
    taken = solution.shares.sum(axis=1)
    assert (taken <= 1 + 1e-12).all()
    assert taken[solution.pool_cpm > problem.floor_cpm] == pytest.approx(1)
    assert solution.delivered + solution.shortfall == pytest.approx(problem.goal, rel=2e-6)
    assert solution.delivered.sum() == pytest.approx(most_deliverable(problem), rel=1e-6)


def test_a_contract_is_met_however_far_from_representative_that_is():
    document = example()
    document["pools"] = [{"id": "us", "impressions": 1e9}, {"id": "rest", "impressions": 1000}]
    document["contracts"][0]["impressions"], document["contracts"][1]["impressions"] = 1e9, 1000
    assert amounts(solved(document))["two", "rest"] == pytest.approx(1000)


@both
def test_a_shortfall_falls_less_on_the_higher_priority(objective):
    contracts = [
        {"id": n, "impressions": 80, "priority": v, "eligible": {"p": 1}} for n, v in (("low", 1), ("high", 3))
    ]
    shortfall = solved({"objective": objective, "pools": [{"id": "p", "impressions": 100}], "contracts": contracts})
    assert sum(shortfall["shortfall"].values()) == pytest.approx(60)
    assert shortfall["shortfall"]["high"] < shortfall["shortfall"]["low"] / 2


def test_an_unknown_pool_counts_at_its_rate():
    pools = [{"id": "male", "impressions": 100}, {"id": "unknown", "impressions": 200}]
    contract = {"id": "c", "impressions": 105, "eligible": {"male": 1, "unknown": 0.55}}
    assert amounts(solved({"pools": pools, "contracts": [contract]})) == pytest.approx(
        {("c", "male"): 50, ("c", "unknown"): 100}
    )


def test_empty_pools_and_contracts_are_served_as_far_as_they_can_be():
    document = example()
    document["pools"] += [{"id": "dry", "impressions": 0}, {"id": "idle", "impressions": 5, "floor_cpm": 3}]
    document["contracts"] += [
        {"id": "thirsty", "impressions": 7, "eligible": {"dry": 1, "us": 0}},
        {"id": "done", "impressions": 0, "eligible": {"us": 1}},
    ]
    result = solved(document)
    assert result["shortfall"] == {"one": 0, "two": 0, "thirsty": 7, "done": 0}
    assert result["pool_prices"]["idle"] == 3
    assert amounts(result) == pytest.approx(amounts(solved(example())))
    assert solved({"pools": [], "contracts": []})["allocation"] == []


def test_uncertain_supply_is_met_by_the_share_with_the_least_expected_cost():
    def expected_cost(share):
        missed = quad(lambda factor: max(400 - factor * share * 1000, 0), 0.7, 1.3, points=[0.4 / share])[0] / 0.6
        return 2 * 1000 * (share * math.log(share / 0.4) - share) + 1.5 * 1000 * share + 10 * missed

    contract = {"id": "c", "impressions": 400, "priority": 2, "penalty_cpm": 10, "eligible": {"p": 1}}
    pools = [{"id": "p", "impressions": 1000, "floor_cpm": 1.5}]
    result = solved({"objective": "kl", "supply_uncertainty": 0.3, "pools": pools, "contracts": [contract]})
    best = minimize_scalar(expected_cost, bounds=(0.32, 0.57), options={"xatol": 1e-9}).x
    assert result["allocation"][0]["share"] == pytest.approx(best, rel=1e-5)
    assert best > 0.4


@both
def test_one_bid_distribution_per_contract_wins_its_share_of_every_pool(objective):
    document = example(objective)
    document["pools"].append({"id": "unknown", "impressions": 1e6, "floor_cpm": 0.7})
    document["contracts"][1]["eligible"]["unknown"] = 0.55
    result = solved(document)
    bid, draws = result["contracts"][1]["bid"], (np.arange(100_000) + 0.5) / 100_000
    if objective == "l2":
        bids = bid["low_cpm"] + draws * (bid["high_cpm"] - bid["low_cpm"])
    else:
        bids = bid["low_cpm"] - np.log(draws) * (bid["mean_cpm"] - bid["low_cpm"])
    shares = {row["pool"]: row["share"] for row in result["allocation"] if row["contract"] == "two"}
    won = {
        pool: bid["probability"] * np.mean(bids * rate > result["pool_prices"][pool])
        for pool, rate in document["contracts"][1]["eligible"].items()
    }
    assert won == pytest.approx(shares, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"eligible": {"mars": 1}}, r"contracts\[0\].eligible: names 'mars'"),
        ({"eligible": {"us": 1.5}}, r"contracts\[0\].eligible.us: must be at most 1"),
        ({"eligible": {"us": True}}, "must be a finite number"),
        ({"priority": 0}, r"contracts\[0\].priority: must be above 0"),
        ({"impressions": math.nan}, "must be a finite number"),
        ({"id": "two"}, "repeats the id"),
        ({"priorty": 2}, "is not a field"),
    ],
)
def test_bad_input_is_refused_with_its_place(change, message):
    document = example()
    document["contracts"][0] |= change
    with pytest.raises(InvalidInput, match=message):
        read_delivery(document)


def test_the_solver_stops_at_its_deadline():
    with pytest.raises(DeadlineExceeded):
        solve_delivery(random_problem(0, "l2"), Deadline(0))
