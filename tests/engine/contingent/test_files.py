import json
import re
from collections import Counter

import numpy as np
import pytest

from exchange.engine.contingent.payments import vcg_payments
from exchange.engine.contingent.problem_file import read_problem
from exchange.engine.contingent.result_file import result_document
from exchange.engine.contingent.solve import solve
from exchange.errors import InvalidInput
from tests.support.commands import exchange_json, run_exchange
from tests.support.contingent import EXAMPLE_COEFFICIENTS, EXAMPLE_SCALES, EXAMPLE_SUPPLY


def one_category(*valuations, impressions=3, **category):
    agents = [{"id": f"a{n}", "valuation": v, "coefficients": {"c": 1}} for n, v in enumerate(valuations)]
    return {"categories": [{"id": "c", "impressions": impressions, **category}], "agents": agents}


def solved(document):
    file = read_problem(document)
    solution = solve(file.problem)
    return json.loads(json.dumps(result_document(file, solution, vcg_payments(solution)), allow_nan=False))


def table(quantities, values):
    return {"kind": "table", "quantities": quantities, "values": values}


def test_the_command_gives_the_known_answer():
    document = {
        "categories": [
            {"id": name, "impressions": supply} for name, supply in zip("wxyz", EXAMPLE_SUPPLY, strict=True)
        ],
        "agents": [
            {
                "id": name,
                "valuation": {"kind": "exponential", "scale": scale},
                "coefficients": dict(zip("wxyz", row, strict=True)),
            }
            for name, scale, row in zip("abcd", EXAMPLE_SCALES, EXAMPLE_COEFFICIENTS, strict=True)
        ],
    }
    result = exchange_json("solve", "contingent", "-", "--payments", input=json.dumps(document))
    assert result["surplus"] == pytest.approx(5.300129, abs=5e-7)
    assert result["payments"] == pytest.approx({"a": 0.128671, "b": 0.090089, "c": 0.134180, "d": 0.074558}, abs=5e-7)
    assert result["shadow_prices"]["y"] == pytest.approx(0.053193, abs=5e-7)
    assert result["allocation"][0] == {"agent": "a", "category": "w", "impressions": pytest.approx(11.823, abs=5e-4)}
    assert result["components"][1] == {"agents": ["b", "d"], "exchange_rates": pytest.approx({"x": 1, "z": 3})}


def test_the_command_prints_tables_for_people():
    document = one_category({"kind": "exponential", "scale": 2}, floor_cpm=500)
    printed = run_exchange("solve", "contingent", "-", input=json.dumps(document)).stdout
    assert all(text in printed for text in ("Floors of supply", "(publisher)", "1.386294", "Surplus 2.306853"))


@pytest.mark.parametrize(
    ("valuation", "surplus"),
    [
        ({"kind": "exponential", "scale": 2}, 2 * (1 - np.exp(-3))),
        ({"kind": "logarithmic", "scale": 2}, 2 * np.log(4)),
        ({"kind": "power", "scale": 2, "exponent": 0.5}, 2),
        ({"kind": "linear", "scale": 2}, 6),
        (table([0, 2, 4], [0, 6, 8]), 7),
        (table([1, 2], [6, 8]), 8),
    ],
)
def test_each_kind_of_valuation_has_its_documented_value(valuation, surplus):
    assert solved(one_category(valuation))["surplus"] == pytest.approx(surplus)


def test_sets_are_reported_apart_and_paid_for_together():
    document = one_category(impressions=10, floor_cpm=1_000)
    sets = [{"valuation": table([size], [3 * size]), "coefficients": {"c": 1}} for size in (2, 5)]
    document["agents"] = [{"id": "a", "sets": sets}]
    result = solved(document)
    assert [(row["set"], row["impressions"]) for row in result["allocation"]] == [(0, 2), (1, 5)]
    assert (result["kept"]["c"], result["values"]["a"], result["payments"]["a"]) == pytest.approx((3, 21, 7))


def test_one_category_comes_with_its_rule():
    rule = solved(one_category({"kind": "exponential", "scale": 1}, {"kind": "exponential", "scale": np.e}))["rule"]
    assert [(floor["agent"], floor["starts_at"], floor["share"]) for floor in rule["floors"]] == [
        ("a1", 0, 1),
        ("a0", 1, 0.5),
    ]
    assert (rule["supplies"][-1], rule["floors"][0]["impressions"][-1]) == (6, 3.5)


def test_prices_that_underflow_keep_their_logarithms():
    result = solved(one_category({"kind": "exponential", "scale": 1}, impressions=5_000))
    assert (result["shadow_prices"], result["log_shadow_prices"]) == ({"c": 0}, {"c": -5_000})


@pytest.mark.parametrize(
    ("valuation", "message"),
    [
        (table([1, 2], [1, 3]), "valuation: is not concave"),
        (table([1, 2], [2, 1]), "valuation: is not increasing"),
        (table([2, 1], [1, 2]), "quantities must rise"),
        (table([0, 1], [1, 2]), "quantities must rise"),
        (table([1], [1, 2]), "1 quantities but 2 values"),
        (table([], []), "needs a quantity"),
        ({"kind": "power", "scale": 1, "exponent": 2}, "exponent: is not strictly concave"),
        ({"kind": "power", "scale": 1, "exponent": -1}, "exponent: is not increasing"),
        ({"kind": "exponential", "scale": 0}, "scale: must be above 0"),
        ({"kind": "exponential", "scale": float("nan")}, "scale: must be a finite number"),
        ({"kind": "exponential", "scal": 1}, "scale: is required"),
        ({"kind": ["cubic"]}, "kind: must be one of exponential"),
    ],
)
def test_a_bad_valuation_is_refused_with_its_reason_and_place(valuation, message):
    with pytest.raises(InvalidInput, match=rf"^agents\[0\]\..*{message}"):
        read_problem(one_category(valuation))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coefficients": {"d": 1}}, r"agents\[1\].coefficients.d: is not the id of a category"),
        ({"coefficients": {"c": -1.0}}, r"agents\[1\].coefficients.c: must be at least 0"),
        ({"id": "a0"}, "repeats the id"),
        ({"sets": []}, r"agents\[1\].valuation: is not a field"),
    ],
)
def test_a_bad_agent_is_refused_with_its_place(change, message):
    document = one_category(*[{"kind": "linear", "scale": 1}] * 2)
    document["agents"][1] |= change
    with pytest.raises(InvalidInput, match=message):
        read_problem(document)


def test_arrivals_go_to_the_best_score_among_agents_still_due_and_then_to_nobody():
    document = one_category(table([2], [2]), table([1], [3]))
    document["arrivals"] = [{"category": "c", "scores": {"a1": 0.9, "a0": 0.2}}] * 4
    text = json.dumps(document)
    assert exchange_json("solve", "contingent", "-", input=text)["dispatch"] == ["a1", "a0", "a0", None]
    assert re.search(
        r"0 +a1\s+1 +a0\s+2 +a0\s+3 +\(publisher\)", run_exchange("solve", "contingent", "-", input=text).stdout
    )


def test_arrivals_without_scores_fill_the_allocation_and_leave_the_publisher_its_part():
    document = one_category(table([20], [20]), table([10, 40], [30, 31]), impressions=50, floor_cpm=500)
    assert "dispatch" not in solved(document)
    assert Counter(solved(document | {"arrivals": [{"category": "c"}] * 50})["dispatch"]) == {
        "a0": 20,
        "a1": 10,
        None: 20,
    }


def test_a_score_covers_all_the_sets_of_its_agent():
    one = {"valuation": table([1], [1]), "coefficients": {"c": 1}}
    document = one_category() | {"agents": [{"id": "a", "sets": [one, one]}, {"id": "b", **one}]}
    assert solved(document | {"arrivals": [{"category": "c", "scores": {"a": 1}}] * 3})["dispatch"] == ["a", "a", "b"]


@pytest.mark.parametrize(
    ("arrival", "field"),
    [
        ({"category": "d"}, "category"),
        ({"category": ["c"]}, "category"),
        ({"category": "c", "score": {}}, "score"),
        ({"category": "c", "scores": {"nobody": 1}}, "scores.nobody"),
        ({"category": "c", "scores": {"a0": -1}}, "scores.a0"),
    ],
)
def test_a_bad_arrival_is_refused_by_its_place(arrival, field):
    with pytest.raises(InvalidInput) as refusal:
        read_problem(one_category(table([1], [1])) | {"arrivals": [arrival]})
    assert refusal.value.field == f"arrivals[0].{field}"
