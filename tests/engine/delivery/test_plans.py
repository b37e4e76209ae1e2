import itertools
import json
from collections import Counter
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from exchange.decide import DeliveryPlan
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.delivery.decider import Decider
from exchange.engine.delivery.eligibility import Need, Traffic
from exchange.engine.delivery.one_pool import few_shares, many_shares
from exchange.engine.delivery.plan import plan_json, read_plan
from exchange.engine.delivery.planning import make_plan
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.floors import FloorRule, Floors, LotFloor, Spill
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import ANY, parse_statement, statement_json
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from tests.support.delivery import certain_problem
from tests.support.statements import satisfies

S = parse_statement
statements = st.dictionaries(st.sampled_from("abc"), st.lists(st.sampled_from("xyz"), min_size=1), max_size=3).map(S)


def traffic(*cells, **options):
    return Traffic(StatementTable.of(S(cell) for cell, _ in cells), np.array([n for _, n in cells], float), **options)


@given(st.lists(statements, max_size=12), statements)
def test_the_matcher_agrees_with_the_definition_of_satisfying(targets, impression):
    matcher = Matcher(targets)
    matched = matcher.positions(matcher.match(impression)[0]).tolist()
    assert matched == matcher.few_positions(matcher.match(impression)[0])[::-1]
    assert matched == [position for position, target in enumerate(targets) if satisfies(impression, target)]


@pytest.mark.parametrize("objective", list(Objective))
def test_local_decisions_have_the_shares_of_the_optimum_over_unmerged_profiles(objective):
    random = np.random.default_rng(3)
    profiles = [S(dict(zip("abc", values, strict=True))) for values in itertools.product("xyz", repeat=3)]
    supply = random.uniform(100, 1000, 27)
    wishes = [({}, 5000), ({"a": "x"}, 3500), ({"a": ["x", "y"], "b": "z"}, 1500), ({"b": "z"}, 2000)]
    rules = (FloorRule(S({"a": "z", "b": "x"}), 1_500_000), FloorRule(S({"a": "z"}), 200_000))
    shared = Floors(1_000_000, rules)
    needs = [Need(str(j), S(targeting), goal, 1 + j, floors=shared) for j, (targeting, goal) in enumerate(wishes)]
    plan, outlook = make_plan(Traffic(StatementTable.of(profiles), supply), needs, objective)
    floors = np.array(
        [max((r.cpm_micros / 1e6 for r in rules if satisfies(p, r.targeting)), default=1.0) for p in profiles]
    )
    rates = sparse.csr_array(np.array([[satisfies(p, need.targeting) for need in needs] for p in profiles], float))
    goals = np.array([goal for _, goal in wishes], float)
    best = solve_delivery(certain_problem(objective, supply, floors, goals, np.arange(1.0, 5), rates))
    local = DeliveryPlan(json.loads(json.dumps(plan_json(plan))))
    shares = [[local.shares(statement_json(p)).get(need.id, 0) for need in needs] for p in profiles]
    assert np.array(shares) == pytest.approx(best.shares.toarray(), abs=1e-6)
    assert (best.pool_cpm > floors).any()
    assert outlook.pools == 7
    assert plan_json(read_plan(plan_json(plan))) == plan_json(plan)


@given(
    st.sampled_from(list(Objective)),
    st.lists(st.tuples(st.floats(1e-3, 50), st.floats(1e-2, 10)), min_size=1, max_size=30),
    st.floats(0, 20),
)
def test_a_pool_has_the_same_shares_whether_solved_as_few_or_as_many(objective, lines, floor_cpm):
    shares = few_shares(objective, lines, floor_cpm)
    assert shares == pytest.approx(many_shares(objective, *np.array(lines).T, floor_cpm), abs=1e-6)
    assert sum(shares) <= 1 + 1e-12


def test_a_combination_never_seen_is_priced_and_shared(tmp_path):
    needs = [Need("sun", S({"sky": "sun"}), 90), Need("up", S({"dow": "up"}), 60)]
    plan, _ = make_plan(traffic(({"sky": "sun"}, 100), ({"dow": "up"}, 100)), needs, Objective.L2)
    (tmp_path / "plan.json").write_text(json.dumps(plan_json(plan)))
    local, both = DeliveryPlan.load(tmp_path / "plan.json", seed=1), {"Sky": " SUN", "dow": "up", "new": 7, "x": None}
    assert local.shares(both) == pytest.approx({"sun": 0.6, "up": 0.4})
    assert Counter(local.decide(both).booking_id for _ in range(4000)) == pytest.approx(
        {"sun": 2400, "up": 1600}, rel=0.05
    )
    assert local.decide({"sky": "rain"}) is None
    local.stop(["sun"])
    assert local.shares(both) == pytest.approx({"up": 0.6})


def test_a_booking_with_no_forecast_supply_takes_any_that_turns_up():
    plan, outlook = make_plan(traffic(({"a": "x"}, 100)), [Need("b", S({"a": "y"}), 10)], Objective.L2)
    assert outlook.impressions.tolist() == [0]
    assert Decider(plan, Random(0)).shares(S({"a": "y"})) == pytest.approx({"b": 1})


def test_an_unknown_value_counts_in_part_only_where_the_booking_allows_it():
    cells = traffic(({"gender": "m", "fan": True}, 55), ({"gender": "f"}, 45), ({}, 100))
    male = S({"gender": "m"})
    needs = [Need("strict", male, 5), Need("lenient", male, 55, count_unknown=("gender",))]
    plan, outlook = make_plan(cells, [*needs, Need("fans", S({"fan": True}), 5, count_unknown=("fan",))], Objective.L2)
    decider = Decider(plan, Random(0))
    assert outlook.impressions == pytest.approx([5, 55, 5])
    assert decider.shares(S({})) == pytest.approx({"lenient": 0.5})
    assert decider.shares(S({"gender": "f"})) == {}
    assert {pick.rate for _ in range(20) if (pick := decider.pick(S({})))} == {0.55}


@pytest.mark.parametrize("goals", [(200, 100), (500, 400)])
def test_bids_win_each_bookings_share_and_keep_to_its_target_while_there_is_room(goals):
    needs = [Need("a", ANY, goals[0], target_cpm=0.9), Need("b", ANY, goals[1], target_cpm=1.2)]
    plan, outlook = make_plan(traffic(({}, 1000), landscape=Landscape.lognormal(0, 1)), needs, Objective.L2)
    decider, paid = Decider(plan, Random(0)), {"a": [], "b": []}
    for spot in np.random.default_rng(0).lognormal(0, 1, 30_000).tolist():
        if (bid := decider.bid(ANY)) and bid[1] > spot:
            paid[bid[0].booking.id].append(spot)
    assert [len(paid[name]) / 30 for name in "ab"] == pytest.approx(goals, rel=0.04)
    assert [np.mean(paid[name]) for name in "ab"] == pytest.approx(outlook.spot_cpm, rel=0.04)
    assert outlook.spot_cpm == pytest.approx([0.9, 1.2] if goals[0] == 200 else [1.119, 1.2], rel=1e-3)


def test_bids_flatten_where_a_pool_is_more_crowded_than_usual_so_that_shares_still_hold():
    needs = [Need("sun", S({"sky": "sun"}), 45, target_cpm=0.7), Need("up", S({"dow": "up"}), 45, target_cpm=0.7)]
    cells = traffic(({"sky": "sun"}, 100), ({"dow": "up"}, 100), landscape=Landscape.lognormal(0, 1))
    decider, both = Decider(make_plan(cells, needs, Objective.L2)[0], Random(0)), S({"sky": "sun", "dow": "up"})
    spots = np.random.default_rng(0).lognormal(0, 1, 10_000).tolist()
    won = Counter(bid[0].booking.id for spot in spots if (bid := decider.bid(both)) and bid[1] > spot)
    assert won == pytest.approx({"sun": 4500, "up": 4500}, rel=0.04)


def test_a_damaged_plan_file_is_refused_with_its_place():
    document = plan_json(make_plan(traffic(({}, 10)), [Need("a", ANY, 1)], Objective.KL)[0])
    document["bookings"][0]["priority"] = 0
    with pytest.raises(InvalidInput, match=r"bookings\[0\].priority"):
        DeliveryPlan(document)
    with pytest.raises(InvalidInput, match="format: is 2"):
        DeliveryPlan(document | {"format": 2})


@pytest.mark.parametrize("objective", list(Objective))
def test_a_booking_gets_nothing_whose_floor_it_does_not_pay_however_short_it_is(objective):
    front, back = {"slot": "front"}, {"slot": "back"}
    floors = Floors(lots=[LotFloor(S(front), 1_010_000), LotFloor(S(back), 1_000_000)])
    need = Need("b", ANY, 150, floors=floors, max_floor_micros=1_000_000)
    plan, outlook = make_plan(traffic((front, 100), (back, 100)), [need], objective)
    local = DeliveryPlan(json.loads(json.dumps(plan_json(plan))))
    assert (local.shares(front), local.shares(back)) == ({}, pytest.approx({"b": 1}))
    assert outlook.impressions == pytest.approx([100])
    decider = Decider(plan, Random(0))
    assert decider.pick(S(front), always=True) is decider.bid(S(front)) is None


def test_each_booking_heeds_the_floors_of_its_own_period():
    front, back = {"slot": "front"}, {"slot": "back"}
    dear, cheap = (Floors(1, lots=[LotFloor(S(front), micros), LotFloor(S(back), None)]) for micros in (9, 1))
    needs = [Need(name, ANY, 20, floors=f, max_floor_micros=1) for name, f in {"dear": dear, "cheap": cheap}.items()]
    local = DeliveryPlan(plan_json(make_plan(traffic((front, 100), (back, 100)), needs, Objective.L2)[0]))
    assert local.shares(front) == pytest.approx({"cheap": 0.1})
    assert local.shares(back) == pytest.approx({"dear": 0.2, "cheap": 0.1})


def test_a_plan_file_of_the_first_release_decides_as_it_did():
    booking = {"id": "b", "targeting": {}, "value_cpm": 2.0, "even_share": 0.25, "priority": 2.0, "top_bid_cpm": 2.0}
    booking |= {"bid": {"lift": 1.0, "low_cpm": 2.0, "high_cpm": 2.0}, "unknown_rates": {}, "window": None}
    floors = {"default_cpm": 1.0, "rules": [{"targeting": {"a": "x"}, "cpm": 3.0}]}
    local = DeliveryPlan({"format": 1, "objective": "l2", "floors": floors, "bookings": [booking]})
    # The share is even_share × (1 + (value − floor) / priority).
    assert (local.shares({}), local.shares({"a": "x"})) == ({"b": 0.375}, {"b": 0.125})


def test_a_spill_keeps_to_its_share_even_in_a_guaranteed_deal_and_stops_with_its_booking():
    front, back = {"slot": "front"}, {"slot": "back"}
    floors = Floors(lots=[LotFloor(S(front), 9), LotFloor(S(back), 1)])
    need = Need("b", ANY, 110, uncertainty=0.3, floors=floors, max_floor_micros=1, spill=Spill(1 / 11, 9))
    plan, outlook = make_plan(traffic((front, 100), (back, 100)), [need], Objective.L2)
    assert outlook.impressions == pytest.approx([110])
    decider, local = Decider(plan, Random(0)), DeliveryPlan(plan_json(plan))
    assert sum(bool(decider.pick(S(front), always=True)) for _ in range(2_000)) == pytest.approx(200, rel=0.2)
    assert (local.shares(front), local.shares(back)) == (pytest.approx({"b": 0.1}), pytest.approx({"b": 1}))
    local.stop("b")
    assert local.shares(front) == local.shares(back) == {}
