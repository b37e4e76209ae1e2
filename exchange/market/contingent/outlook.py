"""What each buyer would get and pay at each level of supply. Nothing here touches the database."""

from collections.abc import Iterator

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.contingent.payments import vcg_payments
from exchange.engine.contingent.solve import optimal_values, solve
from exchange.engine.control import Deadline, Progress
from exchange.engine.groups import sums
from exchange.infra.money import to_micros
from exchange.infra.tables import JsonRows
from exchange.limits import MAX_AMOUNT
from exchange.market.contingent.bids import Bids, payment_micros, value_micros
from exchange.market.contingent.supply import LeftOver
from exchange.market.inventory.schemas import Scenario

# Each level of supply costs a solve per buyer, so a crowded sale has a coarser curve.
_MAX_BUYERS_FOR_FINE_CURVE = 25


class SaleOutlook:
    def __init__(self, bids: Bids, supply: LeftOver) -> None:
        self.bids = bids
        self.categories, position = bids.categories_of(supply.profiles, supply.floor_micros)
        self.scenarios: dict[Scenario, Floats] = {
            name: sums(position, impressions, len(self.categories)) for name, impressions in supply.scenarios.items()
        }
        self._problem = bids.problem(self.categories, self.scenarios["high"])

    def max_total_micros(self, buyer: int) -> int:
        """The buyer's value of what it would get of high supply with no rival, which tells nothing about the others."""
        alone = optimal_values(self._problem.without(np.delete(np.arange(self._problem.buyers), buyer)))
        return min(value_micros(self._problem.by_buyer(alone)[buyer]), to_micros(MAX_AMOUNT))

    def curves(self, deadline: Deadline, progress: Progress) -> list[JsonRows]:
        """Each buyer's rows for `ContingentOffer.curve`."""
        curves: list[JsonRows] = [[] for _ in range(self._problem.buyers)]
        levels, solution = list(self._levels()), None
        for done, (scenario, supply) in enumerate(levels):
            progress(done / len(levels), "pricing each level of supply")
            problem = self._problem.with_supply(supply)
            solution = solve(problem, solution, deadline)
            impressions, values = problem.by_buyer(solution.quantities), problem.by_buyer(solution.values)
            for buyer, payment in enumerate(vcg_payments(solution, deadline)):
                value = min(value_micros(values[buyer]), to_micros(MAX_AMOUNT))
                curves[buyer].append(
                    {
                        "scenario": scenario,
                        "supply": self.bids.matched(buyer, self.categories, supply),
                        "impressions": round(impressions[buyer]),
                        "value_micros": value,
                        "payment_micros": payment_micros(payment, value),
                    }
                )
        return curves

    def _levels(self) -> Iterator[tuple[Scenario | None, Floats]]:
        """From no supply through each scenario, in even steps."""
        last, steps = np.zeros(len(self.categories)), 4 if self._problem.buyers <= _MAX_BUYERS_FOR_FINE_CURVE else 2
        yield None, last
        for name, supply in self.scenarios.items():
            if (supply != last).any():
                for step in range(1, steps):
                    yield None, last + (supply - last) * (step / steps)
            yield name, supply
            last = supply
