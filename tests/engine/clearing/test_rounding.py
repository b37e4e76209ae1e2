from collections import Counter, defaultdict
from decimal import Decimal

import numpy as np
import pytest

from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.market import Buyer, Item, Lot, Market
from exchange.engine.clearing.result import Bought, Equilibrium, Sold
from exchange.engine.clearing.rounding import round_equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.targeting.statements import ANY, Statement
from exchange.errors import InvalidInput
from tests.support.markets import awkward_market
from tests.support.statements import satisfies

CENT = 10_000
A, B, C = (Statement.of({"site": name}) for name in "abc")


def columns(rows, width):
    table = np.array(rows, float).reshape(-1, width).T
    return *table[:-1].astype(np.int64), table[-1]


def rounded(goods, lots, buyers, prices, sold, bought, tick=CENT):
    """Round an equilibrium given as rows, and check every promise in exact arithmetic."""
    market = Market(goods, lots, buyers)
    equilibrium = Equilibrium(np.array(prices, float), Sold(*columns(sold, 3)), Bought(*columns(bought, 4)), (), None)
    result = round_equilibrium(market, equilibrium, tick)
    assert_promises_kept(market, result, tick)
    return result


def rows_of(result):
    sales = result.sales
    return np.array([sales.buyer, sales.item, sales.good, sales.lot, sales.impressions]).T.tolist()


def micros(amount):
    return Decimal(repr(float(amount))) * 1_000_000


def assert_promises_kept(market, result, tick):
    prices = result.price_micros.tolist()
    assert all(price == -1 or (price > 0 and price % tick == 0) for price in prices)
    sold, cost, bought, item_prices = Counter(), Counter(), Counter(), defaultdict(set)
    for buyer, item, good, lot, impressions in rows_of(result):
        assert impressions > 0
        assert satisfies(market.lots[lot].attributes, market.goods[good])
        assert satisfies(market.goods[good], market.buyers[buyer].items[item].targeting)
        assert prices[good] >= micros(market.lots[lot].floor_cpm)
        sold[lot] += impressions
        bought[buyer] += impressions
        cost[buyer] += impressions * prices[good] // 1000
        item_prices[buyer, item].add(prices[good])
    assert all(impressions <= market.lots[lot].impressions for lot, impressions in sold.items())
    assert all(len(each) == 1 for each in item_prices.values())
    for position, buyer in enumerate(market.buyers):
        assert cost[position] <= micros(buyer.budget)
        assert buyer.max_cpm is None or cost[position] * 1000 <= micros(buyer.max_cpm) * bought[position]
        for item in range(len(buyer.items)):
            assert ((position, item) in item_prices) != ((position, item) in result.left_out)


def buyer_of(budget, *targets, rho=0.5, max_cpm=None):
    return Buyer("b", budget, rho, tuple(Item(target, 1) for target in targets), max_cpm)


def one_sale(price, due, budget, floor=0.0, size=10**6, max_cpm=None):
    lots, buyers = [Lot("p", A, size, floor)], [buyer_of(budget, A, max_cpm=max_cpm)]
    return rounded([A], lots, buyers, [price], [(0, 0, due)], [(0, 0, 0, due)])


@pytest.mark.parametrize(
    ("price", "floor", "posted"),
    [
        (4.51, 4.51, 4_510_000),
        (4.5100000301, 0, 4_510_000),
        (4.5099999, 0, 4_510_000),
        (4.5101, 0, 4_520_000),
        (4.510001, 4.510001, 4_520_000),
        (0, 0, CENT),
    ],
)
def test_prices_round_up_to_a_tick_except_for_noise(price, floor, posted):
    assert one_sale(price, 1_000, 100, floor).price_micros.tolist() == [posted]


def test_a_floor_just_above_a_tick_sets_the_price_even_if_nothing_sells():
    assert one_sale(4.510001, 0, 0, floor=4.510001).price_micros.tolist() == [4_520_000]


def test_a_lot_beyond_exact_integers_is_refused():
    with pytest.raises(InvalidInput, match="lots"):
        one_sale(1, 1e16, 1e14, size=1e17)


def test_an_absurd_price_is_posted_at_the_limit_but_undercuts_no_floor():
    assert rows_of(one_sale(1e15, 2, 2e12)) == [[0, 0, 0, 0, 2]]
    assert one_sale(1e15, 2, 2e12).price_micros.tolist() == [10**18]
    assert rows_of(one_sale(1e15, 2, 2e12, floor=1e15)) == []


@pytest.mark.parametrize("seed", range(25))
def test_the_solvers_equilibria_round_within_every_limit(seed):
    market = parse_market(awkward_market(seed))
    assert_promises_kept(market, round_equilibrium(market, clear_market(market), CENT), CENT)


def test_noise_costs_no_impression():
    assert one_sale(5.000000000015, 99_999.9999997, 500, size=100_000).sales.impressions.tolist() == [100_000]


@pytest.mark.parametrize("noise", [-1e-7, 0, 1e-7])
def test_noise_does_not_round_half_an_impression(noise):
    assert one_sale(1, 700_000.5 + noise, 900).sales.impressions.tolist() == [700_000]


@pytest.mark.parametrize("noise", [-1e-10, 0, 1e-10])
def test_noise_does_not_choose_which_of_two_equal_items_gets_the_odd_impression(noise):
    lots, due = [Lot("p", A, 2_000, 0), Lot("p", B, 2_000, 0)], [1_000, 1_000 + noise]
    sold, bought = [(0, 0, due[0]), (1, 1, due[1])], [(0, 0, 0, due[0]), (0, 1, 1, due[1])]
    result = rounded([A, B], lots, [buyer_of(4.01, A, B)], [2.005, 2.005], sold, bought)
    assert result.sales.impressions.tolist() == [998, 997]


def test_a_price_rounded_up_buys_as_many_impressions_as_the_budget_still_can():
    assert one_sale(4.505, 500_000 / 4.505, 500).sales.impressions.tolist() == [500_000_000 // 4_510]


def test_a_buyer_with_money_to_spare_keeps_its_quantity():
    assert one_sale(4.505, 1_000, 500, max_cpm=4.6).sales.impressions.tolist() == [1_000]


def test_a_fraction_of_an_impression_in_a_lot_is_not_sold():
    assert one_sale(1, 999.9999, 500, size=999.9999).sales.impressions.tolist() == [999]


def test_billions_of_impressions_stay_exact():
    assert one_sale(2, 5e12 + 1, 1e10 + 0.002, size=5e12 + 1).sales.impressions.tolist() == [5 * 10**12 + 1]


def test_the_dearest_line_is_cut_just_enough_to_keep_max_cpm():
    lots, buyers = [Lot("p", A, 1_000, 0), Lot("p", B, 1_000, 0)], [buyer_of(100, A, B, max_cpm=3)]
    result = rounded([A, B], lots, buyers, [2, 4.005], [(0, 0, 1e3), (1, 1, 1e3)], [(0, 0, 0, 1e3), (0, 1, 1, 1e3)])
    assert result.sales.impressions.tolist() == [1_000, 990]


def test_an_item_whose_tied_goods_round_apart_has_one_price():
    lots, sold = [Lot("p", A, 900, 0), Lot("p", B, 100, 0)], [(0, 0, 900), (1, 1, 100)]
    result = rounded([A, B], lots, [buyer_of(9, ANY)], [2.0000019, 2.0000021], sold, [(0, 0, 0, 900), (0, 0, 1, 100)])
    assert rows_of(result) == [[0, 0, 0, 0, 900]]


def test_publishers_keep_their_shares_and_buyers_get_few_bookings():
    lots = [Lot(f"p{lot % 2}", A, 10_000, 2) for lot in range(6)]
    sold, bought = [(lot, 0, 5_000) for lot in range(6)], [(buyer, 0, 0, 3_000) for buyer in range(10)]
    rows = rows_of(rounded([A], lots, [buyer_of(6, A)] * 10, [2], sold, bought))
    assert [sum(row[4] for row in rows if row[3] == lot) for lot in range(6)] == [5_000] * 6
    assert len({(row[0], lots[row[3]].publisher) for row in rows}) == 10


def test_all_buyers_bear_the_excess_demand_of_an_inexact_solver_alike():
    buyers, bought = [buyer_of(99, A)] * 2, [(0, 0, 0, 880), (1, 0, 0, 220)]
    result = rounded([A], [Lot("p", A, 1_000, 0)], buyers, [2], [(0, 0, 1_000)], bought)
    assert result.sales.impressions.tolist() == [800, 200]


def test_every_item_that_gets_nothing_has_its_reason():
    buyers = [buyer_of(2, A, B, C, rho=1), buyer_of(5, A, max_cpm=1), buyer_of(0.001, A), buyer_of(5, B, max_cpm=3.005)]
    lots, sold = [Lot("p", A, 1_000.5, 0), Lot("p", B, 500, 0)], [(0, 0, 1_000.5), (1, 1, 500)]
    bought = [(0, 0, 0, 1_000), (2, 0, 0, 0.5), (3, 0, 1, 500)]
    result = rounded([A, B, C], lots, buyers, [2, 3.005, np.nan], sold, bought)
    assert result.price_micros[2] == -1
    assert result.left_out == {
        (0, 1): "better_value_elsewhere",
        (0, 2): "no_supply",
        (1, 0): "above_max_cpm",
        (2, 0): "too_small",
        (3, 0): "above_max_cpm",
    }


def test_an_empty_market_sells_nothing():
    assert rows_of(rounded([], [], [], [], [], [])) == []
    assert rounded([A], [], [buyer_of(1, A)], [np.nan], [], []).left_out == {(0, 0): "no_supply"}


@pytest.mark.parametrize("tick", [0, -1_000, 1_500])
def test_a_tick_that_would_make_costs_fractional_is_refused(tick):
    with pytest.raises(InvalidInput, match="tick"):
        rounded([], [], [], [], [], [], tick)


@pytest.mark.parametrize("seed", range(40))
def test_rounding_keeps_every_limit_and_loses_only_the_tick_and_odd_impressions(seed):
    rng = np.random.default_rng(seed)
    goods, prices, tick = [A, B, C], rng.lognormal(0.5, 1, 3), (1_000, CENT, 250_000)[seed % 3]
    buyers, bought, demand = [], [], np.zeros(3)
    for position in range(12):
        budget, wanted = round(10 ** rng.uniform(-3, 6), 6), rng.permutation(3)[: rng.integers(1, 4)]
        due = budget * rng.dirichlet(np.ones(len(wanted))) / prices[wanted] * 1000
        cap = round(budget * 1000 / due.sum() + 1e-6, 6) if seed % 2 and rng.random() < 0.5 else None
        buyers.append(buyer_of(budget, *(goods[good] for good in wanted), max_cpm=cap))
        bought += [(position, item, good, due[item]) for item, good in enumerate(wanted)]
        demand[wanted] += due
    parts = [(good, size) for good in range(3) for size in demand[good] * rng.dirichlet(np.ones(4))]
    lots = [Lot(f"p{rng.integers(3)}", goods[good], size, round(prices[good] - 1e-6, 6)) for good, size in parts]
    result = rounded(goods, lots, buyers, prices, [(lot, *part) for lot, part in enumerate(parts)], bought, tick)

    got = Counter()
    for buyer, item, _, _, impressions in rows_of(result):
        got[buyer, item] += impressions
    for buyer, item, good, due in bought:
        assert got[buyer, item] <= due + 0.5
        if buyers[buyer].max_cpm is None:
            assert got[buyer, item] >= due * prices[good] * 1e6 / result.price_micros[good] - 5
