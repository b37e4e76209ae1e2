"""What a log's spot prices say of floors. Others see the result, so it is never the exact price."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.floors import FloorRule, Floors
from exchange.engine.groups import sums
from exchange.engine.supply.cells import Cells
from exchange.engine.targeting.statements import ANY, MAX_VALUES, Statement, all_of, parse_statement
from exchange.limits import MAX_CPM, MICROS

_MAX_RULES = 100
_LEAST_IMPRESSIONS = 1_000
"""The mean price of fewer is mostly chance."""
_STEPS = [*range(100, 200, 10), *range(200, 500, 25), *range(500, 1_000, 50)]
_LADDER = np.array([0, *(step * 10**power for power in range(1, 10) for step in _STEPS)], np.int64)
_CENT_FRACTION = 1e-4
"""A mean that a log's rounded revenue leaves this far above a step still counts as that step."""


def round_spot_micros(cpm: Floats) -> Ints:
    """Up to the next of 1.00, 1.10 … 2.00, 2.25 … 5.00, 5.50 … 10.00, and likewise in every other power of ten."""
    micros = np.minimum(cpm, MAX_CPM) * MICROS * (1 - _CENT_FRACTION)
    return np.asarray(_LADDER[np.searchsorted(_LADDER, micros)])


def spot_floors(cells: Cells) -> Floors | None:
    """The mean price, with rules for the attribute that explains prices best, and then for a second within each.

    None for a log that earned nothing.
    """
    prices = _SpotPrices(cells)
    if not prices.revenue.sum() > 0:
        return None
    default = int(round_spot_micros(np.asarray(1_000 * prices.revenue.sum() / prices.impressions.sum())))
    rules = prices.split(ANY).rules[:_MAX_RULES]
    finer = [(position, prices.split(rule.targeting)) for position, rule in enumerate(rules)]
    for position, split in sorted(finer, key=lambda found: -found[1].gain):
        if split.rules and len(rules) + len(split.rules) <= _MAX_RULES:
            # The highest rule counts, so the broader one keeps only what the finer ones leave.
            rules[position] = rules[position]._replace(cpm_micros=min(rule.cpm_micros for rule in split.rules))
            rules += split.rules
    return Floors(default, rules)


class _Split(NamedTuple):
    gain: float
    """How much of the prices' squared error it explains."""
    rules: list[FloorRule]


class _SpotPrices:
    def __init__(self, cells: Cells) -> None:
        self._profiles = cells.profiles
        self._by_fact = sparse.csr_array(cells.profiles.matrix.T, dtype=float)
        self._facts = cells.profiles.facts
        self.impressions = sums(cells.profile, cells.priced_impressions, len(cells.profiles))
        self.revenue = np.maximum(sums(cells.profile, cells.revenue, len(cells.profiles)), 0)

    def split(self, within: Statement) -> _Split:
        """Rules on one more attribute. There are none if no attribute has values at two prices."""
        inside: Mask = self._profiles.satisfying(within)
        impressions, revenue = self._by_fact @ (self.impressions * inside), self._by_fact @ (self.revenue * inside)
        cpm = 1_000 * revenue / np.maximum(impressions, 1)
        mean = 1_000 * self.revenue[inside].sum() / self.impressions[inside].sum()
        steps, gains = round_spot_micros(cpm).tolist(), (impressions * (cpm - mean) ** 2).tolist()
        values: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        gain: dict[str, float] = defaultdict(float)
        for column in np.argsort(-impressions, kind="stable")[: (impressions >= _LEAST_IMPRESSIONS).sum()].tolist():
            name, value = self._facts[column]
            # A value that earned nothing is unsold, not free, so it keeps the broader price.
            if steps[column]:
                values[name][steps[column]].append(value)
                gain[name] += gains[column]
        telling = sorted(name for name in values if len(values[name]) > 1 and name not in within.attributes)
        if not telling:
            return _Split(0, [])
        best = max(telling, key=gain.__getitem__)
        rules = [
            FloorRule(all_of([within, parse_statement({best: members[:MAX_VALUES]})]), micros)
            for micros, members in sorted(values[best].items(), reverse=True)
        ]
        return _Split(gain[best], rules)
