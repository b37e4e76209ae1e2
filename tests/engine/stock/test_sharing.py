import numpy as np
import pytest

from exchange.engine.flows import sampled as sampled_flows
from exchange.engine.stock.period import PeriodStock
from exchange.engine.stock.sharing import lowest_prices
from exchange.engine.stock.stock import Stock
from exchange.engine.targeting.statements import ANY
from tests.engine.stock.oracle import Oracle, claim_of, random_publisher, random_statement, supply_of

LADDER = [0, 1, 2, 3]


def priced(period, targets, wanted, tests=None):
    def bottleneck_at(prices):
        if tests is not None:
            tests.append(prices)
        return period.bottleneck(list(zip(targets, wanted, prices, strict=True)))

    return lowest_prices([LADDER] * len(targets), np.array(wanted), bottleneck_at)


@pytest.mark.parametrize("seed", range(30))
def test_each_line_in_turn_gets_the_lowest_price_that_the_linear_program_allows(seed, monkeypatch):
    monkeypatch.setattr(sampled_flows, "_ARCS_PER_NODE", 0.5)
    rng = np.random.default_rng(seed)
    supply, claims, neighbours = random_publisher(rng)
    oracle = Oracle(supply, neighbours)
    claims = oracle.fitting(claims[:3])
    period = PeriodStock([Stock(supply, claims, neighbours)])
    statements = [random_statement(rng, 0.2) for _ in range(5)]
    targets = [claim_of(statement, 0).targeting for statement in statements]
    wanted = [int(period.availability(target).available * rng.uniform(0, 0.4)) for target in targets]

    def fills(prices):
        every = claims + [claim_of(*line) for line in zip(statements, wanted, prices, strict=True)]
        return oracle.most(every) == sum(claim.impressions for claim in every)

    expected = [3] * 5 if fills([3] * 5) else None
    for line in range(5 if expected else 0):
        expected[line] = next(cpm for cpm in LADDER if fills([*expected[:line], cpm, *expected[line + 1 :]]))
    assert priced(period, targets, wanted) == expected


def test_a_hundred_lines_on_four_floors_need_a_few_tests_for_each_floor():
    period = PeriodStock([Stock(supply_of(*[({"floor": str(floor)}, 2_500, floor) for floor in LADDER]), [])])
    tests = []
    assert priced(period, [ANY] * 100, [100] * 100, tests) == [cpm for cpm in LADDER for _ in range(25)]
    assert len(tests) <= 12
