"""From a live impression's attributes to its statement, by the log reader's vocabulary but remembering each value."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from exchange.engine.targeting.statements import Fact, Statement, fold
from exchange.logs.names import attribute_name
from exchange.logs.vocabulary import Vocabulary

_VALUES_IN_MEMORY = 16_384
_LONGEST_REMEMBERED = 200


class ImpressionReader:
    def __init__(self, vocabulary: Vocabulary, word_for_word: Collection[Fact] = ()) -> None:
        """`word_for_word` are names and values that hold whenever they are given just so.

        Declared lots, and the members of a set, have names that no log reader would produce.
        """
        self._vocabulary, self._word_for_word = vocabulary, word_for_word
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
        facts = self._vocabulary.profile({column: value})
        if self._word_for_word and isinstance(value, str | int):
            name, word = fold(column), fold(str(value))
            renamed = self._vocabulary.name(column) != attribute_name(column)
            if (name, word) in self._word_for_word and not renamed:
                facts.setdefault(name, word)
        return tuple(facts.items())
