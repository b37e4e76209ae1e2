from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from exchange.engine.flows import sampled as sampled_flows
from exchange.engine.stock import slack
from exchange.engine.stock.model import Claim
from exchange.engine.stock.period import PeriodStock
from exchange.engine.stock.stock import Stock
from exchange.engine.targeting.statements import ANY, parse_statement
from tests.engine.stock.oracle import ANY_FLOOR, Oracle, claim_of, random_claim, random_publisher, supply_of
from tests.support.statements import satisfies

CYCLIST = {"cyclist": "true"}


def random_period(rng):
    stocks, oracles = [], []
    for _ in range(3):
        supply, claims, neighbours = random_publisher(rng)
        oracles.append(Oracle(supply, neighbours))
        stocks.append(Stock(supply, oracles[-1].fitting(claims), neighbours))
    return PeriodStock(stocks), oracles


def period_of(*sizes):
    return PeriodStock([Stock(supply_of(({}, size, 0)), []) for size in sizes])


def test_a_booking_for_anyone_moves_aside_for_a_buyer_of_cyclists():
    supply = supply_of((CYCLIST, 100, 0), (CYCLIST, 30, 9), ({}, 100, 0))
    found = PeriodStock([Stock(supply, [claim_of({}, 120, 5)])]).availability(parse_statement(CYCLIST), 5)
    assert (found.matched, found.available, found.above_floor, found.contended) == (130, 80, 30, 20)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("sampled", [False, True])
def test_availability_is_what_the_linear_program_can_add(seed, sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(slack, "_MANY_ARCS", 0)
        monkeypatch.setattr(slack, "_MANY_ARCS_PER_NODE", 0)
        monkeypatch.setattr(sampled_flows, "_ARCS_PER_NODE", 0.3)
    rng = np.random.default_rng(seed)
    period, oracles = random_period(rng)
    for _ in range(5):
        asked = random_claim(rng, [(1, 4)])
        greedy = Claim(asked.targeting, 10**6, asked.max_floor_micros, 1, 4)
        found = period.availability(asked.targeting, asked.max_floor_micros)
        assert found.by_publisher.tolist() == [
            oracle.most([*stock.claims, greedy]) - sum(claim.impressions for claim in stock.claims)
            for stock, oracle in zip(period.stocks, oracles, strict=True)
        ]
        matching = np.array([satisfies(profile, asked.targeting) for profile in period.rows.profiles])
        impressions = np.concatenate([stock.supply.impressions for stock in period.stocks])
        assert found.matched == impressions[matching].sum()
        assert found.above_floor == impressions[matching & (period.floor_micros > asked.max_floor_micros)].sum()
        assert found.matched == found.available + found.above_floor + found.contended
        assert period.contenders(asked.targeting, asked.max_floor_micros).sum() >= found.contended - 1e-6


@pytest.mark.parametrize("seed", range(15))
def test_a_purchase_gets_as_much_as_its_lines_can_have_together(seed):
    rng = np.random.default_rng(seed)
    period, oracles = random_period(rng)
    lines = [random_claim(rng, [(1, 4)], size=300) for _ in range(3)]
    shares = np.array(period.allot([(line.targeting, line.impressions, line.max_floor_micros) for line in lines]))
    assert (shares.sum(axis=1) <= [line.impressions for line in lines]).all()

    def added(publisher, chosen, amounts):
        old = period.stocks[publisher].claims
        new = [Claim(lines[k].targeting, int(amounts[k]), lines[k].max_floor_micros, 1, 4) for k in chosen]
        return oracles[publisher].most([*old, *new]) - sum(claim.impressions for claim in old)

    assert [added(p, range(3), shares[:, p]) for p in range(3)] == shares.sum(axis=0).tolist()
    subsets = [[k for k in range(3) if bits >> k & 1] for bits in range(8)]
    assert shares.sum() == min(
        sum(added(p, chosen, [10**6] * 3) for p in range(3))
        + sum(lines[k].impressions for k in range(3) if k not in chosen)
        for chosen in subsets
    )


def test_a_purchase_is_spread_in_proportion_to_free_stock_but_not_into_dust():
    period = period_of(300_000, 100_000, 900, 0)
    assert period.allot([(ANY, 40_000, 0)])[0].tolist() == [30_000, 10_000, 0, 0]
    assert period.allot([(ANY, 1_500, 0)])[0].tolist() == [1_500, 0, 0, 0]
    assert period.allot([(ANY, 10**30, 0)])[0].tolist() == [300_000, 100_000, 900, 0]


def test_a_broad_line_yields_to_a_narrow_one_of_the_same_purchase():
    period = PeriodStock([Stock(supply_of((attributes, 10_000, 0)), []) for attributes in (CYCLIST, {})])
    shares = period.allot([(ANY, 10_000, ANY_FLOOR), (parse_statement(CYCLIST), 10_000, ANY_FLOOR)])
    assert np.array(shares).tolist() == [[0, 10_000], [10_000, 0]]


def test_contenders_are_the_claims_on_this_periods_matching_stock():
    supply, later = supply_of((CYCLIST, 100, 0), ({"a": "x"}, 100, 0)), supply_of((CYCLIST, 100, 0), first_slot=5)
    claims = [
        claim_of(CYCLIST, 30),
        claim_of({"a": "x"}, 50),
        claim_of(CYCLIST, 10),
        claim_of(CYCLIST, 9, slots=(5, 8)),
    ]
    period = PeriodStock([Stock(supply, claims, [later]), Stock(supply, claims[:1])])
    assert period.contenders(parse_statement(CYCLIST)) == pytest.approx([30, 0, 10, 0, 30])


def test_a_period_without_publishers_has_nothing():
    period = period_of()
    assert period.availability(ANY).matched == 0
    assert period.contenders(ANY).tolist() == period.allot([(ANY, 5, 0)])[0].tolist() == []


def test_publishers_with_nothing_left_keep_their_places():
    supply = supply_of(({}, 400, 0))
    stocks = [Stock(supply_of(), []), Stock(supply, [], now_slot=2), Stock(supply, [claim_of({}, 9)], now_slot=5)]
    period = PeriodStock([*stocks, stocks[0]])
    assert period.availability(ANY).by_publisher.tolist() == [0, 300, 0, 0]
    assert np.array(period.allot([(ANY, 200, 0), (ANY, 200, 0)])).sum(axis=0).tolist() == [0, 300, 0, 0]


def test_threads_that_share_a_period_get_the_same_answers():
    rng = np.random.default_rng(1)
    period, _ = random_period(rng)
    targets = [random_claim(rng, [(1, 4)]).targeting for _ in range(60)]
    with ThreadPoolExecutor(4) as threads:
        shared = [found.available for found in threads.map(period.availability, targets)]
    assert shared == [period.availability(target).available for target in targets]
