"""The floor of an impression. Stock, plans, decisions and contingent sales all take it from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.targeting.lexicon import USUAL, Lexicon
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
    """An impression has the floor of the declared lot that it satisfies.

    Of several lots, one that lies within another counts in that one's place, and then the dearest counts. Where
    a lot has no floor of its own, or none matches, the highest rule that the impression satisfies gives it, even one
    below the default. With no such rule it has the default.
    """

    default_micros: int = 0
    rules: Sequence[FloorRule] = ()
    lots: Sequence[LotFloor] = ()
    lexicon: Lexicon = USUAL

    def of_profiles(self, profiles: StatementTable) -> Ints:
        if profiles.lexicon is not self.lexicon:
            profiles = profiles.read_with(self.lexicon)
        if self.deciding_lots:
            return np.array([self.of_impression(profile) for profile in profiles.as_read], np.int64)
        return self._by_rules(profiles)

    def of_impression(self, impression: Statement) -> int:
        """For an impression as the lexicon reads it."""
        by_rules = self.default_micros
        if self.rules and (rule := self._rule_matcher.last_match(impression)) is not None:
            by_rules = self._ranked_rules[rule].cpm_micros
        if not self.deciding_lots:
            return by_rules
        lots = [self.lots[position] for position in self._lot_matcher.narrowest_matches(impression)]
        return max((by_rules if lot.cpm_micros is None else lot.cpm_micros for lot in lots), default=by_rules)

    def of_lots(self) -> Ints:
        """The floor at which each declared lot is sold."""
        by_rules = self._by_rules(
            StatementTable.of(lot.attributes for lot in self.lots).read_with(self.lexicon)
        ).tolist()
        pairs = zip(self.lots, by_rules, strict=True)
        return np.array([ruled if lot.cpm_micros is None else lot.cpm_micros for lot, ruled in pairs], np.int64)

    def for_bookings(self) -> "Floors":
        """Keep the cheapest of lots that state the same. No impression tells them apart, and that one may be sold."""
        dearest_first = np.argsort(-self.of_lots(), kind="stable").tolist()
        return replace(self, lots=list({self.lots[lot].attributes: self.lots[lot] for lot in dearest_first}.values()))

    @property
    def targetings(self) -> list[Statement]:
        """All that an impression is tested against."""
        return [rule.targeting for rule in self.rules] + [lot.attributes for lot in self.deciding_lots]

    @cached_property
    def deciding_lots(self) -> Sequence[LotFloor]:
        """All the lots, or none if none has a floor of its own, for then they change nothing."""
        return self.lots if any(lot.cpm_micros is not None for lot in self.lots) else ()

    @cached_property
    def _ranked_rules(self) -> list[FloorRule]:
        return sorted(self.rules, key=lambda rule: rule.cpm_micros)

    @cached_property
    def _lot_matcher(self) -> Matcher:
        return Matcher([self.lexicon.of_target(lot.attributes) for lot in self.deciding_lots])

    @cached_property
    def _rule_matcher(self) -> Matcher:
        return Matcher([self.lexicon.of_target(rule.targeting) for rule in self._ranked_rules])

    def _by_rules(self, profiles: StatementTable) -> Ints:
        floors = np.full(len(profiles), self.default_micros, np.int64)
        for targeting, cpm_micros in self._ranked_rules:
            floors[profiles.satisfying(targeting)] = cpm_micros
        return floors


NO_FLOORS = Floors()


class Spill(NamedTuple):
    """The part of a booking for which too little stock is left within the floor that it pays."""

    share: float
    max_floor_micros: int
    """The lowest floor at which there is stock for it."""
