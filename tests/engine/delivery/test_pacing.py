from functools import cache

import numpy as np
import pytest

from benchmarks.delivery_replay import HOURS, SCENARIOS, planned, real_cells, replay, sold_week
from exchange.engine.delivery.eligibility import Need, Traffic
from exchange.engine.delivery.pacing import BookingProgress, replan
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.statements import ANY
from exchange.engine.targeting.table import StatementTable
from tests.support.shared import shared_file


@cache
def real_week():
    return sold_week(real_cells(shared_file("data/publisher_report_2019-06-01_to_21.csv.gz")), bookings=12, seed=0)


@pytest.mark.parametrize(
    ("traffic", "every_hours"), [("as it was", HOURS), ("15% less", 6), ("last day fades to 0", 2)]
)
def test_the_real_third_week_delivers_nearly_all_that_hindsight_allows_at_an_even_pace(traffic, every_hours):
    outcome = replay(real_week(), planned(real_week(), Objective.L2, every_hours), SCENARIOS[traffic])
    assert outcome["of_hindsight"] >= 0.99
    assert outcome["off_pace"] < (0.2 if every_hours == HOURS else 0.11)


@pytest.mark.parametrize("arriving", [0.3, 1, 2])
def test_replanning_learns_how_much_of_what_it_plans_arrives(arriving):
    profiles, paces, delivered = StatementTable.of([ANY]), {}, [0.0]
    for left in np.linspace(1, 0, 51)[:-1]:
        progress = BookingProgress(Need("b", ANY, 100_000), delivered[-1], left, days=10)
        _, outlook, paces = replan(Traffic(profiles, np.array([1e6 * left])), [progress], paces, Objective.L2)
        delivered.append(min(delivered[-1] + arriving * outlook.impressions[0] / left / 50, 100_000))
    # Halfway, it is on the line that reaches the goal with a tenth of the time to spare.
    assert delivered[26] - delivered[25] == pytest.approx((100_000 - delivered[25]) / 20, rel=0.03)
    assert delivered[-1] > 99_900
