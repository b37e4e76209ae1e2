import numpy as np
import pytest
from pytest import approx

from benchmarks import check_market
from exchange.engine.clearing import fairness
from tests.support.markets import amounts, awkward_market, buyer, clear, cleared, lot

A, B = {"site": "a"}, {"site": "b"}


def sold(goods, lots, buyers):
    return amounts(clear(goods, lots, buyers)["sold"], "lot", range(len(lots)))


@pytest.mark.parametrize("budget", [400, 4e-4])
def test_publishers_sell_equal_shares_even_when_their_statements_differ(budget):
    lots = [lot(100_000, 2, "one", **A), lot(300_000, 2, "two", **B)]
    buyers = [buyer("any", 0.9 * budget, {}), buyer("a", 0.1 * budget, A)]
    assert sold([{}, A, B], lots, buyers) == approx([125 * budget, 375 * budget], rel=1e-6)


def test_stock_that_targeting_favours_gets_no_more_than_targeting_forces():
    lots = [lot(100_000, 2, **A), lot(100_000, 2, **B), lot(200_000, 2, site="c")]
    assert sold([{}, A], lots, [buyer("a", 160, A), buyer("any", 60, {})]) == approx([80_000, 10_000, 20_000])


def test_stock_with_a_lower_floor_sells_out_before_the_rest_is_shared():
    lots = [lot(50_000, 1, **A), lot(100_000, 2, **A), lot(300_000, 2, **B)]
    assert sold([{}, A], lots, [buyer("a", 10, A), buyer("any", 170, {})]) == approx([50_000, 10_000, 30_000])


def test_an_indifferent_linear_buyer_spreads_over_publishers():
    lots = [lot(100_000, 2, **A), lot(300_000, 2, **B)]
    assert sold([A, B], lots, [buyer("b", 200, A, B, rho=1)]) == approx([25_000, 75_000])


def test_buyers_at_the_same_cap_are_rationed_by_budget():
    buyers = [buyer("x", 1_000, A, max_cpm=3), buyer("y", 3_000, A, rho=1, max_cpm=3)]
    assert amounts(clear([A], [lot(100_000, 1, **A)], buyers)["bought"], "buyer", "xy") == approx([25_000, 75_000])


@pytest.mark.parametrize(("budget", "impressions"), [(100, 50_000), (1_000, 200_000)])
def test_when_cap_equals_floor_as_much_as_possible_is_traded(budget, impressions):
    lots = [lot(100_000, 2, **A), lot(100_000, 2, **B)]
    assert sum(sold([A, B], lots, [buyer("b", budget, A, B, max_cpm=2)])) == approx(impressions)


def lot_sales(document):
    result = cleared(document)
    return np.array(result["prices"], float), np.array(amounts(result["sold"], "lot", range(len(document["lots"]))))


@pytest.mark.parametrize("seed", range(25))
def test_order_names_and_splitting_change_neither_prices_nor_sales(seed):
    document = awkward_market(seed, {"ties", "linear", "caps", "off_card", "complements"} if seed % 2 else None, 2)
    prices, sales = lot_sales(document)
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(sales))
    parts = [
        document["lots"][i] | {"impressions": document["lots"][i]["impressions"] * share, "publisher": f"{share}"}
        for share in (0.25, 0.75)
        for i in order
    ]
    other = {"goods": document["goods"][::-1], "lots": parts, "buyers": document["buyers"][::-1]}
    other_prices, other_sales = lot_sales(other)
    np.testing.assert_allclose(other_prices[::-1], prices, rtol=1e-9)
    np.testing.assert_allclose(other_sales, np.append(sales[order] / 4, sales[order] * 0.75), rtol=1e-5, atol=0.01)


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_a_fair_rule_that_is_not_finished_still_gives_a_certified_result_and_says_so(monkeypatch, iterations):
    documents = [awkward_market(seed, scale=2) for seed in range(25)]
    finished = [cleared(document) for document in documents]
    monkeypatch.setattr(fairness, "_MOST_ITERATIONS", iterations)
    results = [cleared(document) for document in documents]
    for document, result, expected in zip(documents, results, finished, strict=True):
        assert list(check_market.faults(document, result)) == []
        assert result["prices"] == approx(expected["prices"]) and expected["certificate"]["fair"]
    assert {result["certificate"]["fair"] for result in results} == {True, False}
