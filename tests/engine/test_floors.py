from hypothesis import given
from hypothesis import strategies as st

from exchange.engine.floors import FloorRule, Floors, LotFloor
from exchange.engine.targeting.lexicon import USUAL
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.market.inventory.floors import read_floors, stored_floors
from tests.support.statements import satisfies

S = parse_statement
MI, OH, IOS = {"state": "mi"}, {"state": "oh"}, {"os": "ios"}
statements = st.dictionaries(st.sampled_from("abc"), st.lists(st.sampled_from("xyz"), min_size=1), max_size=3).map(S)
rules = st.lists(st.builds(FloorRule, statements, st.integers(0, 9)), max_size=4)
lots = st.lists(st.builds(LotFloor, statements, st.none() | st.integers(0, 9)), max_size=5)


def test_an_impression_has_the_floor_of_its_narrowest_lot_or_else_of_the_highest_rule():
    stored = {
        "rules": [{"targeting": t, "cpm_micros": micros} for t, micros in [({}, 5), (MI, 2), (IOS, 3)]],
        "lots": [{"targeting": OH, "cpm_micros": 9}, {"targeting": OH | IOS, "cpm_micros": None}],
    }
    floors = read_floors(stored, USUAL)
    assert [floors.of_impression(S(seen)) for seen in [{}, MI, MI | IOS, OH, OH | IOS]] == [5, 2, 3, 9, 3]
    assert stored_floors(floors) == stored


def test_of_lots_that_cross_the_dearer_counts_however_little_it_names():
    floors = Floors(lots=[LotFloor(S({"slot": "front"}), 20), LotFloor(S(MI | IOS), 1)])
    assert [floors.of_impression(S(MI | IOS | seen)) for seen in [{}, {"slot": "front"}]] == [1, 20]


def test_a_shorter_list_is_narrower_and_a_tie_goes_to_the_dearer_lot():
    floors = Floors(lots=[LotFloor(S({"state": ["mi", "oh"]}), 7), LotFloor(S(MI), 1), LotFloor(S(IOS), 4)])
    assert [floors.of_impression(S(seen)) for seen in [MI, OH, MI | IOS]] == [1, 7, 4]


@given(rules, lots, st.lists(statements, max_size=6))
def test_profiles_and_single_impressions_have_the_floors_that_the_definition_gives(rules, lots, seen):
    def floor(impression):
        by_rules = max((cpm for targeting, cpm in rules if satisfies(impression, targeting)), default=4)
        matched = [(lot, own) for lot, own in lots if satisfies(impression, lot)]
        inmost = [own for lot, own in matched if not any(o != lot and satisfies(o, lot) for o, _ in matched)]
        return max((by_rules if own is None else own for own in inmost), default=by_rules)

    floors = Floors(4, rules, lots)
    assert floors.of_profiles(StatementTable.of(seen)).tolist() == list(map(floor, seen))
    assert list(map(floors.of_impression, seen)) == list(map(floor, seen))


@given(rules, lots)
def test_a_booking_finds_each_lot_at_the_least_floor_at_which_its_like_was_sold(rules, lots):
    floors = Floors(4, rules, lots)
    sold_at = [
        max((r.cpm_micros for r in rules if satisfies(lot, r.targeting)), default=4) if own is None else own
        for lot, own in lots
    ]
    assert floors.of_lots().tolist() == sold_at
    for lot, _ in lots:
        least = min(floor for (other, _), floor in zip(lots, sold_at, strict=True) if other == lot)
        assert floors.for_bookings().of_impression(lot) == least
