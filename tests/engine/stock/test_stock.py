from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.stock.model import Claim
from exchange.engine.stock.stock import Stock
from exchange.errors import InvalidInput
from tests.engine.stock.oracle import (
    ANY_FLOOR,
    Oracle,
    claim_of,
    random_claim,
    random_publisher,
    random_supply,
    supply_of,
)

MI, OH = {"state": "mi"}, {"state": "oh"}


def leftover(stock, *cost):
    return stock.leftover(np.array(cost or np.zeros(len(stock.supply.profiles)), float)).tolist()


@pytest.mark.parametrize("seed", range(30))
def test_older_claims_are_covered_first_whatever_the_floors(seed):
    supply, claims, neighbours = random_publisher(np.random.default_rng(seed))
    oracle, spilling = Oracle(supply, neighbours), [replace(claim, max_floor_micros=ANY_FLOOR) for claim in claims]
    covers = np.diff([oracle.most(spilling[:count]) for count in range(len(claims) + 1)])
    assert (Stock(supply, claims, neighbours).shortfalls() + covers).tolist() == [c.impressions for c in claims]


@pytest.mark.parametrize("seed", range(30))
def test_claims_sit_on_the_stock_of_least_cost(seed):
    rng = np.random.default_rng(seed)
    supply, claims, neighbours = random_publisher(rng)
    oracle, cost = Oracle(supply, neighbours), rng.integers(1, 6, len(supply.profiles))
    claims = oracle.fitting(claims)
    left = Stock(supply, claims, neighbours).leftover(cost.astype(float))
    assert (supply.impressions - left) @ cost == oracle.least_cost(claims, cost)


@pytest.mark.parametrize("seed", range(60))
def test_selling_the_leftover_harms_no_claim_and_leaves_nothing(seed):
    rng = np.random.default_rng(seed)
    supply, claims, neighbours = random_publisher(rng)
    now_slot = (None, 2, 4)[seed % 3]
    stock = Stock(supply, claims, neighbours, now_slot)
    left = stock.leftover(rng.random(len(supply.profiles)))
    sales = [
        Claim(profile, int(amount), int(floor), now_slot or 1, 4)
        for profile, amount, floor in zip(supply.profiles, left, supply.floor_micros, strict=True)
    ]
    assert stock.fits(sales)
    assert not stock.fits([*sales, claim_of({}, 1, slots=(now_slot or 1, 4))])
    sold_out = Stock(supply, [*claims, *sales], neighbours, now_slot)
    assert sold_out.shortfalls().tolist() == stock.shortfalls().tolist() + [0] * len(sales)


@pytest.mark.parametrize("seed", range(30))
def test_new_claims_fit_exactly_when_the_linear_program_says_so(seed):
    rng = np.random.default_rng(seed)
    supply, claims, neighbours = random_publisher(rng)
    oracle = Oracle(supply, neighbours)
    claims = oracle.fitting(claims)
    stock = Stock(supply, claims, neighbours)
    for _ in range(4):
        new = [random_claim(rng, [(1, 4), (2, 3), (4, 7)], size=30) for _ in range(2)]
        assert stock.fits(new) == (oracle.most(claims + new) == sum(claim.impressions for claim in claims + new))


def test_overlapping_periods_never_sell_the_same_impressions_twice():
    early, late = supply_of(({}, 400, 0)), supply_of(({}, 400, 0), first_slot=3)
    assert leftover(Stock(early, [claim_of({}, 200, slots=(3, 6))], [late])) == [400]
    assert leftover(Stock(early, [claim_of({}, 350, slots=(3, 6))], [late])) == [250]
    assert leftover(Stock(late, [claim_of({}, 400)], [early])) == [200]


def test_a_claim_spills_over_a_raised_floor_only_as_far_as_it_must():
    stock = Stock(supply_of((MI, 100, 1), (MI, 100, 9)), [claim_of(MI, 130, max_floor=5)])
    assert stock.shortfalls().tolist() == [0]
    assert leftover(stock, 2, 1) == [0, 70]


def test_a_claim_spills_to_make_way_for_one_that_has_nowhere_else_to_go():
    stock = Stock(supply_of((MI, 100, 3), (OH, 100, 9)), [claim_of({}, 100, 5), claim_of(MI, 60, 2)])
    assert stock.shortfalls().tolist() == [0, 0]
    assert leftover(stock, 2, 1) == [0, 40]


def test_a_new_claim_never_pushes_an_old_one_over_its_floor():
    stock = Stock(supply_of((MI, 100, 1), (OH, 100, 9)), [claim_of({}, 60, max_floor=5)])
    assert stock.fits([claim_of(MI, 40)])
    assert not stock.fits([claim_of(MI, 41)])


@pytest.mark.parametrize(
    ("lots", "left"),
    [
        ([({"site": "x"}, 100, 0)], [30]),
        ([({"state": ["mi", "oh"]}, 100, 0), (OH, 100, 0)], [30, 100]),
        ([(OH, 100, 0), ({}, 100, 0)], [100, 100]),
    ],
)
def test_a_claim_at_risk_blocks_only_stock_that_cannot_be_told_from_its_own(lots, left):
    stock = Stock(supply_of(*lots), [claim_of(MI, 70)])
    assert stock.shortfalls().tolist() == [70]
    assert leftover(stock) == left


def test_blocking_takes_nothing_from_a_newer_claim_that_is_covered():
    stock = Stock(supply_of(({}, 100, 0)), [claim_of(MI, 70), claim_of({}, 80)])
    assert stock.shortfalls().tolist() == [70, 0]
    assert leftover(stock) == [0]


@pytest.mark.parametrize(("now_slot", "left"), [(None, 400), (-5, 400), (1, 400), (2, 240), (4, 40), (5, 0)])
def test_elapsed_slots_shrink_stock_and_claims_alike(now_slot, left):
    stock = Stock(supply_of(({}, 1_000, 0), slot_weights=(4, 3, 2, 1)), [claim_of({}, 600)], now_slot=now_slot)
    assert leftover(stock) == [left]


def test_the_passing_of_time_alone_puts_no_claim_of_a_sold_out_period_at_risk():
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 1_000, 40).tolist()
    supply = supply_of(*(({"n": n}, size, 0) for n, size in enumerate(sizes)), slot_weights=rng.random(30))
    claims = [claim_of({}, sum(sizes[20:]), slots=(1, 30))]
    claims += [claim_of({"n": n}, size, slots=(1, 30)) for n, size in enumerate(sizes[:20])]
    assert not any(Stock(supply, claims, now_slot=now_slot).shortfalls().any() for now_slot in range(1, 32))


def test_one_impression_counts_among_trillions():
    stock = Stock(supply_of((MI, 10**14 + 1, 0), (OH, 10**13, 0)), [claim_of({}, 10**13 + 7)])
    assert stock.fits([claim_of(MI, 10**14 - 6)])
    assert not stock.fits([claim_of(MI, 10**14 - 5)])


def test_a_publisher_without_stock_is_short_of_everything():
    stock = Stock(supply_of(), [claim_of({}, 5)])
    assert stock.shortfalls().tolist() == [5]
    assert leftover(stock) == []
    assert not stock.fits([claim_of({}, 1)])


@pytest.mark.parametrize(
    ("build", "place"),
    [
        (lambda: supply_of(({}, -1, 0)), "supply.impressions"),
        (lambda: supply_of(({}, 10**15, 0), ({}, 1, 0)), "supply.impressions"),
        (lambda: supply_of(slot_weights=()), "supply.slot_weights"),
        (lambda: supply_of(slot_weights=(1, np.nan)), "supply.slot_weights"),
        (lambda: claim_of({}, -1), "claim.impressions"),
        (lambda: claim_of({}, 1, slots=(2, 1)), "claim.last_slot"),
    ],
)
def test_impossible_stock_and_claims_are_refused(build, place):
    with pytest.raises(InvalidInput, match=place):
        build()


def test_an_even_leftover_takes_the_same_share_wherever_claims_can_move():
    supply = supply_of(*(({"city": city}, size, 0) for city, size in zip("abcd", [100, 300, 100, 50], strict=True)))
    # The narrow claim takes 90% of c, so the broad one leaves c alone and takes a quarter of a and of b.
    claims = [claim_of({"city": ["a", "b", "c"]}, 100), claim_of({"city": "c"}, 90)]
    assert Stock(supply, claims).even_leftover().tolist() == [75, 225, 10, 50]


@pytest.mark.parametrize("seed", range(40))
def test_an_even_leftover_is_a_placement_from_which_no_claim_could_move_to_emptier_stock(seed):
    rng = np.random.default_rng(seed)
    supply = random_supply(rng)
    supply = replace(supply, impressions=supply.impressions * 10**6)
    claims = Oracle(supply).fitting([random_claim(rng, [(1, 4)], 60 * 10**6) for _ in range(8)])
    left = Stock(supply, claims).even_leftover()
    taken = supply.impressions - left
    assert taken.sum() == pytest.approx(sum(claim.impressions for claim in claims))
    share = taken / np.maximum(supply.impressions, 1)
    # The shares are the gradient of Σ taken² / size, so the placement is the evenest if no other costs less at them.
    cost = np.rint(share * 1_000).astype(int)
    assert taken @ cost == pytest.approx(Oracle(supply).least_cost(claims, cost), rel=1e-5, abs=1)


@pytest.mark.parametrize(("wanted", "spilled", "floor"), [(101, 1, 2), (200, 100, 2), (201, 101, 5), (900, 200, 5)])
def test_a_claim_spills_above_its_floor_only_as_far_as_it_must(wanted, spilled, floor):
    supply = supply_of((MI, 100, 1), (MI, 100, 2), (MI, 100, 5), (OH, 100, 1), (OH, 100, 20))
    stock = Stock(supply, [claim_of(MI, wanted, 1), claim_of(OH, 100, 1)])
    assert (stock.spilled().tolist(), stock.least_floor_for_spills()) == ([spilled, 0], floor)


@pytest.mark.parametrize("seed", range(30))
def test_claims_spill_only_if_they_must_and_the_rest_of_them_fits_within_floors(seed):
    supply, claims, neighbours = random_publisher(np.random.default_rng(seed))
    stock = Stock(supply, claims, neighbours)
    covered = [
        replace(c, impressions=c.impressions - int(gap)) for c, gap in zip(claims, stock.shortfalls(), strict=True)
    ]
    within = [
        replace(c, impressions=c.impressions - int(over)) for c, over in zip(covered, stock.spilled(), strict=True)
    ]
    oracle = Oracle(supply, neighbours)
    assert oracle.most(within) == sum(claim.impressions for claim in within) <= oracle.most(covered)
    assert stock.spilled().any() == (oracle.most(covered) < sum(claim.impressions for claim in covered))
