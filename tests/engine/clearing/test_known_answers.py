import pytest
from pytest import approx

from tests.support.markets import amounts, buyer, clear, lot

MI, OH, HIGH = {"state": "mi"}, {"state": "oh"}, {"state": "mi", "income": "high"}
FIGURE_1 = [
    lot(100_000, 5, state="mi", income="high"),
    lot(150_000, 2, state="mi", income="low"),
    lot(200_000, 2, state="mi"),
    lot(300_000, 2, state="oh"),
    lot(30_000, 3, gender="f", cyclist="true"),
    lot(70_000, 2, gender="f"),
    lot(150_000, 1, gender="m"),
]


def test_one_buyer_pays_its_budget_for_one_lot():
    result = clear([MI], [lot(100_000, 2, **MI)], [buyer("b", 500, MI, max_cpm=9)])
    assert result["prices"] == [5.0]
    assert result["sold"] == [{"lot": 0, "good": 0, "impressions": 100_000}]
    assert result["bought"] == [{"buyer": "b", "item": 0, "good": 0, "impressions": 100_000}]


def test_cobb_douglas_prices_are_weight_share_times_budget_over_supply():
    result = clear([MI, OH], [lot(50_000, **MI), lot(400_000, **OH)], [buyer("b", 800, MI, OH, rho=0, weights=[3, 1])])
    assert result["prices"] == approx([12, 0.5], rel=1e-10)


@pytest.mark.parametrize("rho", [-10, -1, -1e-9, 1e-12, 0.5, 0.9, 0.91, 0.9999, 1 - 1e-7, 1 - 1e-13, 1])
def test_a_lone_buyer_sets_prices_to_its_marginal_utilities(rho):
    wants = buyer("b", 900, MI, OH, rho=rho, weights=[2, 1])
    result = clear([MI, OH], [lot(100_000, **MI), lot(150_000, **OH)], [wants])
    ratio = 2 * (100 / 150) ** (rho - 1)
    second = 900 / (100 * ratio + 150)
    assert result["prices"] == approx([ratio * second, second], rel=1e-9)


def test_the_papers_inventory_list_sells_its_cheapest_stock_first():
    goods = [{}, MI, HIGH, {"gender": "f"}]
    result = clear(goods, FIGURE_1, [buyer("any", 100, {}), buyer("mi", 1_400, MI)])
    assert result["prices"] == approx([1, 4, 5, 2])
    assert amounts(result["sold"], "lot", range(7)) == approx([0, 150_000, 200_000, 0, 0, 0, 100_000])


def test_a_price_set_by_a_floor_or_a_cap_is_exactly_that_number():
    lots = [lot(1e6, 2.31, **MI), lot(1_000, 1, **OH)]
    result = clear([MI, OH], lots, [buyer("a", 77, MI), buyer("b", 5_000, OH, max_cpm=4.51)])
    assert result["prices"] == [2.31, 4.51]
    assert amounts(result["bought"], "buyer", "ab") == approx([77_000 / 2.31, 1_000])


def test_a_buyer_whose_cap_is_below_the_floor_buys_nothing():
    result = clear([MI], [lot(1_000, 3, **MI)], [buyer("b", 50, MI, max_cpm=2.99)])
    assert (result["prices"], result["sold"], result["bought"]) == ([3], [], [])


def test_an_item_off_the_card_takes_the_cheapest_good_that_satisfies_it():
    lots = [lot(1e6, 3, **MI), lot(1e6, 2, **OH), lot(1e6, 1, state="ca")]
    result = clear([MI, OH], lots, [buyer("b", 100, {"state": ["mi", "oh", "ca"]})])
    assert result["bought"] == [{"buyer": "b", "item": 0, "good": 1, "impressions": approx(50_000)}]


def test_items_without_supply_drop_out_of_the_utility():
    result = clear([MI, OH], [lot(10_000, **MI), lot(0, **OH)], [buyer("b", 60, MI, OH, rho=-5)])
    assert result["prices"] == [approx(6), None]


def test_free_stock_that_nobody_names_costs_nothing():
    assert clear([MI], [lot(10, **MI)], [])["prices"] == [0]


@pytest.mark.parametrize("method", ["newton", "ascending"])
def test_a_market_with_nothing_in_it_clears(method):
    assert clear([], [], [], method=method)["prices"] == []
    assert clear([MI], [], [buyer("b", 1, MI)], method=method)["prices"] == [None]


def test_each_good_says_what_set_its_price():
    goods = [MI, HIGH, OH, {"state": "ca"}]
    lots = [lot(10_000, 1, **HIGH), lot(90_000, 2, **OH)]
    reports = clear(goods, lots, [buyer("a", 80, HIGH), buyer("b", 20, OH)])["goods"]
    assert [(r["set_by"], r["set_by_good"]) for r in reports] == [
        ("another_good", 1),
        ("scarcity", None),
        ("floor", None),
        ("no_supply", None),
    ]
    assert [r["demanded"] for r in reports] == [r["supplied"] for r in reports] == approx([0, 10_000, 10_000, 0])
    assert [r["matched"] for r in reports] == [10_000, 10_000, 90_000, 0]
