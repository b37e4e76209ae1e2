"""From a live impression's attributes to its statement, by the log reader's vocabulary but remembering each value."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from exchange.engine.targeting.statements import Statement, fold
from exchange.logs.names import attribute_name
from exchange.logs.vocabulary import Vocabulary

_VALUES_IN_MEMORY = 16_384
_LONGEST_REMEMBERED = 200


class ImpressionReader:
    def __init__(self, vocabulary: Vocabulary, word_for_word: Collection[tuple[str, str]] = ()) -> None:
        """`word_for_word` are names and values that hold whenever they are given just so.

        Declared lots, and the members of a set, have names that no log reader would produce.
        """
        self._vocabulary, self._word_for_word = vocabulary, word_for_word
        self._remembered = lru_cache(_VALUES_IN_MEMORY)(self._terms)

    def statement(self, attributes: Mapping[str, Any]) -> Statement:
        terms: list[tuple[str, tuple[str, ...]]] = []
        for column, value in attributes.items():
            short = type(value) is str and len(column) + len(value) <= _LONGEST_REMEMBERED
            terms += self._remembered(column, value) if short else self._terms(column, value)
        if len(by_name := dict(terms)) < len(
            terms
        ):  # Two columns state one attribute, and the reader knows which wins.
            return tuple(sorted((by_name | dict(self._vocabulary.statement(attributes))).items()))
        terms.sort()
        return tuple(terms)

    def _terms(self, column: str, value: object) -> Statement:
        terms = self._vocabulary.statement({column: value})
        if self._word_for_word and isinstance(value, str | int):
            name, word = fold(column), fold(str(value))
            renamed = self._vocabulary.name(column) != attribute_name(column)
            if (name, word) in self._word_for_word and not renamed and name not in dict(terms):
                return (*terms, (name, (word,)))
        return terms
