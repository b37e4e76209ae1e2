"""Buyers with `max_impressions`."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from benchmarks import check_market
from benchmarks.make_market import make_market
from exchange.engine.clearing.files import market_json, parse_market
from exchange.engine.clearing.rounding import round_equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.targeting.statements import parse_statement
from exchange.errors import InvalidInput
from tests.support.markets import amounts, awkward_market, buyer, clear, cleared, lot, with_orders
from tests.support.statements import satisfies

MI, OH = {"state": "mi"}, {"state": "oh"}
STOCK = [lot(2_000_000, 2, **MI)]


def order(name, impressions, targeting=MI, max_cpm=6, budget=1e9):
    return buyer(name, budget, targeting, max_impressions=impressions, max_cpm=max_cpm)


@pytest.mark.parametrize("method", ["newton", "ascending"])
@pytest.mark.parametrize(
    ("rival", "price", "gets"),
    [(100, 2, 500_000), (7_000, 14 / 3, 500_000), (10_500, 6, 250_000), (13_000, 6.5, 0)],
)
def test_an_order_gets_its_quantity_below_its_cap_a_part_at_it_and_nothing_above(rival, price, gets, method):
    result = clear([MI], STOCK, [order("a", 500_000), buyer("b", rival, MI)], method=method)
    assert result["prices"] == approx([price], rel=1e-9, abs=0.01 * (method == "ascending"))
    assert amounts(result["bought"], "buyer", "a") == approx([gets])


@pytest.mark.parametrize("max_cpm", [6, None])
def test_a_budget_that_runs_out_first_limits_an_order(max_cpm):
    result = clear([MI], STOCK, [order("a", 1_000_000, max_cpm=max_cpm, budget=3_000), buyer("b", 7_000, MI)])
    assert (result["prices"], amounts(result["bought"], "buyer", "a")) == (approx([5]), approx([600_000]))


def test_orders_at_their_cap_get_equal_shares_of_their_quantities():
    result = clear([MI], STOCK, [order("a", 1_000_000), order("b", 3_000_000)])
    assert (result["prices"], amounts(result["bought"], "buyer", "ab")) == ([6], approx([500_000, 1_500_000]))


@pytest.mark.parametrize(
    ("others", "price"),
    [
        ([], 2),
        ([order("c", 1, max_cpm=3.5)], 3.5),
        ([buyer("c", 10, MI, max_cpm=2.5)], 2.5),
        ([buyer("c", 10, MI, OH, rho=1, weights=[3, 4])], 3),
        ([buyer("c", 10, MI, OH, rho=0, max_cpm=12**0.5)], 3),
        ([buyer("c", 10, MI, OH, rho=0.5, max_cpm=24 / 7)], 3),
    ],
)
def test_orders_that_take_the_stock_exactly_pay_the_least_that_keeps_others_away(others, price):
    lots = [*STOCK, lot(1_000_000, 4, **OH)]
    result = clear([MI, OH], lots, [order("a", 1_500_000), order("b", 500_000, max_cpm=9), *others])
    assert result["prices"] == approx([price, 4], rel=1e-9)
    assert amounts(result["bought"], "buyer", "ab") == approx([1_500_000, 500_000])


@pytest.mark.parametrize("stock", [1_000, 10**6, 10**7])
@pytest.mark.parametrize(("extra", "price"), [(-1, 2), (0, 2), (1, 6)])
def test_one_impression_decides_between_the_floor_and_the_cap(stock, extra, price):
    assert clear([MI], [lot(stock, 2, **MI)], [order("a", stock + extra)])["prices"] == [price]


def lowest_dual_worths(document):
    """With ample budgets the market is a transport problem, whose optimal duals are the prices that clear."""
    lots, buyers = document["lots"], document["buyers"]
    pairs = [
        (k, b)
        for k, each in enumerate(lots)
        for b, one in enumerate(buyers)
        if satisfies(parse_statement(each["attributes"]), parse_statement(one["items"][0]["targeting"]))
    ]
    rows = np.zeros((len(pairs), len(lots) + len(buyers)))
    for row, (k, b) in zip(rows, pairs, strict=True):
        row[[k, len(lots) + b]] = -1
    caps = [-buyers[b]["max_cpm"] for _, b in pairs]
    sizes = np.array([each["impressions"] for each in lots] + [one["max_impressions"] for one in buyers]) / 1e5
    bounds = [(each["floor_cpm"], None) for each in lots] + [(0, None)] * len(buyers)
    best = linprog(sizes, rows, caps, bounds=bounds).fun
    of_lots = np.arange(len(sizes)) < len(lots)
    return linprog(of_lots, np.vstack([rows, sizes]), [*caps, best + 1e-9], bounds=bounds).x[of_lots]


@pytest.mark.parametrize("seed", range(40))
def test_prices_are_the_lowest_duals_of_the_transport_problem(seed):
    rng = np.random.default_rng(seed)
    goods = [{}, {"a": "0"}, {"a": "1"}, {"b": "0"}, {"b": "1"}, {"a": "0", "b": "0"}]
    lots = [lot(1e5 * rng.integers(1, 3), int(rng.integers(1, 4)), a=str(a), b=str(b)) for a in (0, 1) for b in (0, 1)]
    buyers = [
        order(f"b{k}", 1e5 * rng.integers(1, 3), goods[rng.integers(6)], int(rng.integers(2, 12))) for k in range(5)
    ]
    document = {"goods": goods, "lots": lots, "buyers": buyers}
    worths = lowest_dual_worths(document)
    lowest = [
        min(w for w, each in zip(worths, lots, strict=True) if g.items() <= each["attributes"].items()) for g in goods
    ]
    assert cleared(document)["prices"] == approx(lowest, rel=1e-7)


def test_awkward_markets_with_orders_pass_the_independent_checker():
    for seed in [*range(150), 289, 359, 481, 502, 785, 1082]:
        document = with_orders(awkward_market(seed), seed)
        assert list(check_market.faults(document, cleared(document))) == [], seed


def test_a_market_with_orders_that_is_large_enough_for_sparse_factors_passes_the_checker():
    document = with_orders(make_market(2_500, 900, 50, 200, seed=3), 3, share=0.4)
    assert list(check_market.faults(document, cleared(document))) == []


def test_rounding_up_the_price_costs_an_order_no_impression():
    document = {"goods": [MI], "lots": STOCK, "buyers": [order("a", 500_000, budget=3_000), buyer("b", 7_000, MI)]}
    market = parse_market(document)
    rounded = round_equilibrium(market, clear_market(market), 10_000)
    assert (rounded.price_micros.tolist(), rounded.sales.impressions.tolist()) == ([4_670_000], [500_000, 1_498_929])
    assert parse_market(market_json(market)) == market


@pytest.mark.parametrize(
    ("one", "cause"), [(buyer("a", 1, MI, OH, max_impressions=5), "one item"), (order("a", 0), "above 0")]
)
def test_a_quantity_that_has_no_meaning_is_refused(one, cause):
    with pytest.raises(InvalidInput, match=rf"buyers\[0\].max_impressions: .*{cause}"):
        clear([MI], STOCK, [one])
