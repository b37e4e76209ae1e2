"""Match one impression against a thousand statements in a few operations on long integers."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.targeting.statements import MEMBER, Statement, Term, has_only_plain_terms, listed, members_of
from exchange.engine.targeting.table import StatementTable


class Matcher:
    """Each target owns one bit per term and a flag above them. Adding 1 carries into the flag when all terms hold.

    A set of targets is an integer with their flags set.
    """

    def __init__(self, targets: Sequence[Statement], may_be_unknown: Sequence[Collection[str]] | None = None) -> None:
        """`may_be_unknown` names, for each target, the attributes that an impression may lack and still match."""
        self._targets = targets
        self._held_by: dict[tuple[str, str], int] = defaultdict(int)
        self._held_if_unknown: dict[str, int] = defaultdict(int)
        self._held_if_known: dict[str, int] = defaultdict(int)
        self._broken_by: dict[tuple[str, str], int] = defaultdict(int)
        self._held_if_absent = 0
        self._of_lots: dict[Statement, list[int]] = {}
        self._ones, bit = 0, 0
        self._flag_bits: list[int] = []
        for target, lenient in zip(targets, may_be_unknown or [()] * len(targets), strict=True):
            self._ones |= 1 << bit
            for term in target._terms:
                self._add(term, 1 << bit)
                if term[0] in lenient:
                    self._held_if_unknown[term[0]] |= 1 << bit
                bit += 1
            self._flag_bits.append(bit)
            bit += 1
        self._bytes = (bit + 7) // 8
        self._flag_positions = np.array(self._flag_bits, np.intp)
        self._position_by_bit_length = {flag + 1: position for position, flag in enumerate(self._flag_bits)}
        self._flags = self.set_of(range(len(targets)))

    def _add(self, term: Term, bit: int) -> None:
        (name, values), members = term, members_of(term)
        facts = [(member, MEMBER) for member in members | {name}] if members else [(name, v) for v in listed(values)]
        for fact in facts:
            (self._held_by if values[0] else self._broken_by)[fact] |= bit
        if members and not values[0]:
            self._held_if_absent |= bit
        elif not values[0]:
            self._held_if_known[name] |= bit

    def set_of(self, positions: Iterable[int]) -> int:
        return sum(1 << self._flag_bits[position] for position in set(positions))

    def match(self, impression: Statement) -> tuple[int, tuple[str, ...]]:
        """The set of targets that match, and the attributes that some target allows to be unknown and that are."""
        held, held_by = 0, self._held_by.get
        for name, values in impression._terms:
            bits = held_by((name, values[0]), 0)
            for value in values[1:]:
                bits &= held_by((name, value), 0)
            held |= bits
        if self._broken_by:
            held |= self._exclusions_held(impression)
        unknown: tuple[str, ...] = ()
        if self._held_if_unknown:
            known = dict(impression._terms)
            unknown = tuple(name for name in self._held_if_unknown if name not in known)
            for name in unknown:
                held |= self._held_if_unknown[name]
        return (held + self._ones) & self._flags, unknown

    def _exclusions_held(self, impression: Statement) -> int:
        held, broken = self._held_if_absent, 0
        for name, values in impression._terms:
            if values[0]:
                held |= self._held_if_known.get(name, 0)
                for value in values:
                    broken |= self._broken_by.get((name, value), 0)
        return held & ~broken

    def matches_of_lot(self, lot: Statement) -> list[int]:
        """The positions of the targets that all of a lot satisfies. Unlike an impression, it may say `not`."""
        if not self._broken_by and has_only_plain_terms(lot):
            return self.few_positions(self.match(lot)[0])
        if (found := self._of_lots.get(lot)) is None:
            table = StatementTable.of([lot])
            found = self._of_lots[lot] = [k for k, target in enumerate(self._targets) if table.satisfying(target)[0]]
        return found

    def few_positions(self, targets: int) -> list[int]:
        """Highest first. Faster than `positions` for a small set."""
        found, position_of = [], self._position_by_bit_length
        while length := targets.bit_length():
            found.append(position_of[length])
            targets ^= 1 << (length - 1)
        return found

    def last_match(self, impression: Statement) -> int | None:
        """The position of the last target that matches."""
        if self._broken_by and not has_only_plain_terms(impression):
            return max(self.matches_of_lot(impression), default=None)
        return self._position_by_bit_length.get(self.match(impression)[0].bit_length())

    def narrowest_matches(self, impression: Statement) -> list[int]:
        """The positions of the targets that match, less each that has another of them within it."""
        is_lot = bool(self._broken_by) and not has_only_plain_terms(impression)
        matched = self.matches_of_lot(impression) if is_lot else self.few_positions(self.match(impression)[0])
        if len(matched) < 2:
            return matched
        targets = {self._targets[position] for position in matched}
        around = {target: {self._targets[k] for k in self.matches_of_lot(target)} for target in targets}
        broader = {other for target, others in around.items() for other in others if other != target}
        return [position for position in matched if self._targets[position] not in broader]

    def positions(self, targets: int) -> Ints:
        bits = np.unpackbits(np.frombuffer(targets.to_bytes(self._bytes, "little"), np.uint8), bitorder="little")
        return bits.view(bool).take(self._flag_positions).nonzero()[0]
