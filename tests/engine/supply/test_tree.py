import json
import random
from itertools import product

import numpy as np
import pytest

from exchange.engine.floors import FloorRule, Floors
from exchange.engine.supply.trees.goods import common_statements
from exchange.engine.supply.trees.tree import learn_tree
from exchange.engine.targeting.statements import ANY, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from tests.support.statements import satisfies

VALUES = {"state": "abcdef", "income": "hl", "os": "xyz", "tag:1": "t"}


def highest_floors(tree, floors):
    return np.array([floors[tree.leaf == lot].max(initial=0) for lot in range(len(tree.lots))])


def table(*documents):
    return StatementTable.of(map(parse_statement, documents))


def statements(*documents):
    return list(map(parse_statement, documents))


def random_case(seed):
    draw = random.Random(seed)

    def good():
        names = draw.sample(list(VALUES), draw.randint(0, 3))
        return parse_statement({name: draw.choices(VALUES[name] + "?", k=draw.randint(1, 3)) for name in names})

    every = list(product(*([None, *values] for values in VALUES.values())))
    rows = [{n: v for n, v in zip(VALUES, row, strict=True) if v} for row in draw.sample(every, draw.randint(1, 120))]
    profiles = table(*rows)
    impressions = np.array([draw.choice([0, 1, 7, 10**3, 10**9]) for _ in rows])
    goods = [good() for _ in range(draw.randint(0, 25))]
    floors = (
        Floors(100, [FloorRule(good(), draw.choice([0, 250, 451])) for _ in range(seed % 4)]).of_profiles(profiles)
        / 100
    )
    prices = np.array([draw.choice([np.nan, 0.5, 3, 900]) for _ in goods]) if seed % 2 else None
    return profiles, impressions, floors, goods, prices


def supply(lots, quantities, good):
    return sum(int(quantity) for lot, quantity in zip(lots, quantities, strict=True) if satisfies(lot, good))


def walk(nodes, profile, floor):
    child = {(node["parent"], node["branch"]): position for position, node in enumerate(nodes)}
    position = 0
    while (node := nodes[position])["lot"] is None:
        yes = (
            floor > node["floor_above_cpm"]
            if node["test"] is None
            else satisfies(profile, parse_statement(node["test"]))
        )
        position = child[position, "yes" if yes else "no"]
    return node["lot"]


@pytest.mark.parametrize("max_lots", [1, 2, 5, 16, 50])
def test_lots_are_true_disjoint_within_the_limit_and_found_by_the_nodes(max_lots):
    for seed in range(25):
        profiles, impressions, floors, goods, prices = random_case(seed)
        tree = learn_tree(profiles, impressions, floors, goods, prices, max_lots)
        nodes = json.loads(json.dumps(tree.nodes))
        assert sorted(set(tree.leaf)) == list(range(len(tree.lots)))
        assert len(tree.lots) <= max_lots
        assert tree.totals(impressions).sum() == impressions.sum()
        for profile, floor, lot in zip(profiles, floors, tree.leaf, strict=True):
            assert satisfies(profile, tree.lots[lot])
            assert walk(nodes, profile, floor) == lot
        lot_floors = highest_floors(tree, floors)[tree.leaf]
        assert (lot_floors == floors).all() if max_lots >= len(set(floors)) else (lot_floors >= floors).all()


def test_signatures_beyond_the_sample_get_true_lots_too():
    names = [f"tag:{bit}" for bit in range(12)]
    profiles = table(*({name: True for bit, name in enumerate(names) if row >> bit & 1} for row in range(4096)))
    impressions, floors = np.random.default_rng(0).zipf(1.7, 4096) - 1, np.arange(4096) % 2 * 1.5
    goods = statements(*({name: True} for name in names))
    tree = learn_tree(profiles, impressions, floors, goods, None, 40)
    assert 20 < len(tree.lots) <= 40
    assert all(supply(tree.lots, tree.totals(impressions), good) for good in goods)
    assert (highest_floors(tree, floors)[tree.leaf] == floors).all()
    for row in range(0, 4096, 7):
        assert satisfies(profiles[row], tree.lots[tree.leaf[row]])
        assert walk(tree.nodes, profiles[row], floors[row]) == tree.leaf[row]


def test_with_room_enough_lots_state_all_of_every_good_and_no_split_is_idle():
    for seed in range(60):
        profiles, impressions, floors, goods, prices = random_case(seed)
        tree = learn_tree(profiles, impressions, floors, goods, prices, len(profiles) if seed % 3 else 10**9)
        for good in goods:
            assert supply(tree.lots, tree.totals(impressions), good) == supply(profiles, impressions, good)
        kinds = {
            (floor, *(satisfies(row, good) for good in goods)) for row, floor in zip(profiles, floors, strict=True)
        }
        assert len(tree.lots) <= len(kinds)


def test_twice_as_many_lots_as_goods_show_every_good():
    for seed in range(0, 240, 4):
        profiles, impressions, floors, goods, _ = random_case(seed)
        supplied = [good for good in goods if supply(profiles, impressions, good)]
        tree = learn_tree(profiles, impressions, floors, supplied, np.ones(len(supplied)), max(1, 2 * len(supplied)))
        assert all(supply(tree.lots, tree.totals(impressions), good) for good in supplied)


def test_the_same_input_gives_the_same_tree_whatever_the_order_of_goods():
    profiles, impressions, floors, goods, _ = random_case(6)
    first, second = (learn_tree(profiles, impressions, floors, order, None, 12) for order in (goods, goods[::-1]))
    assert len(first.lots) > 5
    assert (first.lots, first.nodes, first.leaf.tolist()) == (second.lots, second.nodes, second.leaf.tolist())


def test_the_papers_figure_1_comes_back_as_its_inventory_list():
    figure = [
        ({"s": "mi", "i": "h"}, 100, 5), ({"s": "mi", "i": "l"}, 150, 2), ({"s": "mi"}, 200, 2), ({"s": "oh"}, 300, 2),
        ({"g": "f", "c": "t"}, 30, 3), ({"g": "f"}, 70, 2), ({"g": "m"}, 150, 1),
    ]  # fmt: skip
    profiles = table(*({**lot, "os": system} for lot, _, _ in figure for system in "xy"))
    impressions, floors = np.repeat([size // 2 for _, size, _ in figure], 2), np.repeat([it[2] for it in figure], 2)
    tree = learn_tree(profiles, impressions, floors, statements(*(lot for lot, _, _ in figure)))
    found = set(zip(tree.lots, tree.totals(impressions), highest_floors(tree, floors), strict=True))
    assert found == {(parse_statement(lot), size, floor) for lot, size, floor in figure}


def test_a_lot_states_what_its_profiles_share_and_only_the_lists_that_goods_ask_for():
    profiles = table(
        *({"site": "a", "state": state, "os": os} for state, os in [("mi", "x"), ("oh", "y")]), {"state": "ca"}
    )
    tree = learn_tree(profiles, np.ones(3, int), np.zeros(3), statements({"state": ["mi", "oh", "in"]}))
    assert tree.lots == statements({"site": "a", "state": ["mi", "oh"]}, {"state": "ca"})


def test_scarce_lots_go_where_the_money_is():
    profiles = table(*({"state": state} for state in "abcd"))
    for dear in range(4):
        prices = np.where(np.arange(4) == dear, 50.0, 1.0)
        tree = learn_tree(profiles, np.array([100, 90, 80, 70]), np.zeros(4), list(profiles), prices, 2)
        assert profiles[dear] in tree.lots


def test_no_profiles_make_no_lots_and_no_lots_are_refused():
    assert learn_tree(table(), np.zeros(0, int), np.zeros(0), [ANY]).lots == []
    with pytest.raises(InvalidInput, match="max_lots"):
        learn_tree(table({}), np.ones(1, int), np.zeros(1), [], max_lots=0)


def test_the_highest_matching_rule_sets_the_floor_even_below_the_default():
    profiles = table({"state": "mi", "os": "x"}, {"state": "oh", "os": "x"}, {"state": "ca"})
    rules = [FloorRule(parse_statement({"state": ["mi", "in"]}), 5), FloorRule(parse_statement({"os": "x"}), 1)]
    assert Floors(2, rules).of_profiles(profiles).tolist() == [5, 1, 2]


def test_common_statements_are_any_and_then_values_by_size():
    profiles, impressions = table({"a": 1, "b": 1}, {"a": 2, "b": 1}, {"a": 3}), np.array([1, 2, 0])
    assert common_statements(profiles, impressions, 9) == statements({}, {"b": 1}, {"a": 2}, {"a": 1})
    assert common_statements(profiles, impressions, 2) == statements({}, {"b": 1})
