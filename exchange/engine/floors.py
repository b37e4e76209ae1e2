"""The floor of an impression. Stock, plans, decisions and contingent sales all take it from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable

ANY_FLOOR = int(np.iinfo(np.int64).max)
"""A limit that every floor is within."""


class FloorRule(NamedTuple):
    targeting: Statement
    cpm_micros: int


class LotFloor(NamedTuple):
    attributes: Statement
    cpm_micros: int | None
    """None for a declared lot that has no floor of its own."""


@dataclass(frozen=True, eq=False)
class Floors:
    """An impression has the floor of the narrowest declared lot that it satisfies, the dearest if several tie.

    Where that lot has none of its own, or there is no such lot, it has the floor of the highest rule that it
    satisfies, even one below the default. With no such rule it has the default.
    """

    default_micros: int = 0
    rules: Sequence[FloorRule] = ()
    lots: Sequence[LotFloor] = ()

    def of_profiles(self, profiles: StatementTable) -> Ints:
        by_rules = self._by_rules(profiles)
        floors = by_rules.copy()
        for attributes, cpm_micros in self.ranked_lots:
            within = profiles.satisfying(attributes)
            floors[within] = by_rules[within] if cpm_micros is None else cpm_micros
        return floors

    def of_impression(self, impression: Statement) -> int:
        """The same rule, in a few microseconds."""
        if self.ranked_lots and (lot := self._lot_matcher.last_match(impression)) is not None:
            cpm_micros = self.ranked_lots[lot].cpm_micros
            if cpm_micros is not None:
                return cpm_micros
        if self.rules and (rule := self._rule_matcher.last_match(impression)) is not None:
            return self._ranked_rules[rule].cpm_micros
        return self.default_micros

    def of_lots(self) -> Ints:
        """The floor at which each declared lot is sold."""
        by_rules = self._by_rules(StatementTable.of(lot.attributes for lot in self.lots)).tolist()
        pairs = zip(self.lots, by_rules, strict=True)
        return np.array([ruled if lot.cpm_micros is None else lot.cpm_micros for lot, ruled in pairs], np.int64)

    def for_bookings(self) -> "Floors":
        """Keep the cheapest of lots that state the same. No impression tells them apart, and that one may be sold."""
        dearest_first = np.argsort(-self.of_lots(), kind="stable").tolist()
        return replace(self, lots=list({self.lots[lot].attributes: self.lots[lot] for lot in dearest_first}.values()))

    @property
    def targetings(self) -> list[Statement]:
        """All that an impression is tested against."""
        return [rule.targeting for rule in self.rules] + [lot.attributes for lot in self.ranked_lots]

    @cached_property
    def ranked_lots(self) -> list[LotFloor]:
        """The last that matches decides. Empty when none has a floor of its own, for then they change nothing."""
        if all(lot.cpm_micros is None for lot in self.lots):
            return []
        return sorted(
            self.lots, key=lambda lot: (lot.attributes.narrowness, lot.cpm_micros or 0, lot.cpm_micros is None)
        )

    @cached_property
    def _ranked_rules(self) -> list[FloorRule]:
        return sorted(self.rules, key=lambda rule: rule.cpm_micros)

    @cached_property
    def _lot_matcher(self) -> Matcher:
        return Matcher([lot.attributes for lot in self.ranked_lots])

    @cached_property
    def _rule_matcher(self) -> Matcher:
        return Matcher([rule.targeting for rule in self._ranked_rules])

    def _by_rules(self, profiles: StatementTable) -> Ints:
        floors = np.full(len(profiles), self.default_micros, np.int64)
        for targeting, cpm_micros in self._ranked_rules:
            floors[profiles.satisfying(targeting)] = cpm_micros
        return floors


NO_FLOORS = Floors()
