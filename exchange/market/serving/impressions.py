"""From a live impression's attributes to its statement, by the log reader's vocabulary but remembering each value."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from exchange.engine.targeting.standards import is_usual, kind_of
from exchange.engine.targeting.statements import Fact, Statement, fold
from exchange.logs.names import attribute_name
from exchange.logs.vocabulary import Vocabulary

_VALUES_IN_MEMORY = 16_384
_LONGEST_REMEMBERED = 200


class ImpressionReader:
    def __init__(
        self, vocabulary: Vocabulary, targeted: Collection[Fact] = (), *, standard_names: bool = False
    ) -> None:
        """`targeted` are the names and values that bookings and floors use. They hold whenever they are given just so,
        since declared lots, and the members of a set, have names that no log reader would produce.

        With `standard_names`, the attributes are OpenRTB's. Its `region` then also stands for a `state` that is
        targeted, and likewise its country and device.
        """
        self._vocabulary, self._targeted, self._standard_names = vocabulary, targeted, standard_names
        unusual = {name for name, value in targeted if kind_of(name) and not is_usual(name, value)}
        self._of_a_kind = {name for name, _ in targeted if kind_of(name)} - unusual if standard_names else set()
        self._remembered = lru_cache(_VALUES_IN_MEMORY)(self._facts)

    def statement(self, attributes: Mapping[str, Any]) -> Statement:
        facts: list[Fact] = []
        for column, value in attributes.items():
            short = type(value) is str and len(column) + len(value) <= _LONGEST_REMEMBERED
            facts += self._remembered(column, value) if short else self._facts(column, value)
        by_name = dict(facts)
        if len(by_name) < len(facts):  # Two columns state one attribute, and the reader knows which wins.
            by_name |= self._vocabulary.profile(attributes)
        return Statement.of(by_name)

    def _facts(self, column: str, value: object) -> tuple[Fact, ...]:
        vocabulary = self._vocabulary
        facts = vocabulary.profile({column: value})
        if self._targeted and isinstance(value, str | int):
            name, word = fold(column), fold(str(value))
            if (name, word) in self._targeted and vocabulary.name(column) == attribute_name(column):
                if not self._standard_names:
                    facts.setdefault(name, word)
                # Logs that were counted before a value was mapped still sell its old spelling.
                if name in facts and (name, facts[name]) not in self._targeted and not vocabulary.maps_to(name, word):
                    facts[name] = word
        if self._of_a_kind and (kind := kind_of(column)) and (stated := facts.get(column)):
            facts |= {name: stated for name in self._of_a_kind if kind_of(name) == kind}
        return tuple(facts.items())
