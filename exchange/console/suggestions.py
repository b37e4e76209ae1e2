"""What the audience picker offers for some typed words, and which audience they name outright."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from exchange.charts.axes import short_number
from exchange.engine.targeting.standards import letters_of, usual_words
from exchange.engine.targeting.statements import MAX_TEXT_LENGTH, MEMBER, Fact, fold
from exchange.market.inventory.catalogue import Catalogue

_MOST = 60
_EVERY_VALUE = 10**9
_SHORTEST_BEGINNING = 3
_NEGATION = re.compile(r"(?:^|\s)(?:is not|not|except|excludes)\s|!=|≠|<>|(?:^|(?<=[\s=]))[!-](?=\w)")
_AFTER_NAME = re.compile(r"\s*[=:]\s*|\s+(?:is\s+|includes\s+)?")
_BETWEEN_VALUES = re.compile(r"\s*,\s*|\s+or\s+")


@dataclass(frozen=True)
class Suggestion:
    name: str
    is_set: bool
    values: list[str]
    size: str
    exact: bool
    """The words name this, and do not merely occur in it."""
    excluded: bool = False


class _Attribute(NamedTuple):
    name: str
    is_set: bool


class _Value(NamedTuple):
    attribute: _Attribute
    value: str
    size: int
    rank: int
    words: str


def suggestions(catalogue: Catalogue, typed: str) -> list[Suggestion]:
    index, text = _index(catalogue), fold(typed[:MAX_TEXT_LENGTH])
    found = index.search(text)
    if not (negation := _NEGATION.search(text)):
        return found
    # A value may itself hold the word or the sign, as "not set" does.
    literal = [each for each in found if any(negation[0].strip() in value for value in each.values)]
    if any(each.exact for each in literal):
        return literal
    wanted = _NEGATION.sub(" ", text, count=1).strip()
    return [*(replace(each, excluded=True) for each in index.search(wanted)), *literal][:_MOST]


class _Index:
    def __init__(self, catalogue: Catalogue) -> None:
        self._lexicon = catalogue.lexicon
        listed = defaultdict(list)
        for view in catalogue.page(max_values=_EVERY_VALUE).data:
            set_name, _, member = view.name.partition(":")
            for each in view.values:
                is_member = bool(member) and each.value == MEMBER
                attribute = _Attribute(set_name if is_member else view.name, is_member)
                listed[attribute].append((-each.daily_impressions, member if is_member else each.value, each.spellings))
        self._attributes = list(listed)
        self._values = [
            _Value(attribute, value, -size, rank, " ".join([attribute.name, value, *spellings]))
            for attribute, own in listed.items()
            for rank, (size, value, spellings) in enumerate(sorted(own))
        ]
        self._by_meaning: dict[Fact, list[_Value]] = defaultdict(list)
        for found in self._values:
            for meaning in self._meanings(found.attribute, found.value):
                self._by_meaning[meaning].append(found)

    def search(self, text: str) -> list[Suggestion]:
        """What the text names, and then the largest values that hold it. Each attribute's first few come first."""
        readings, words = list(self._readings(text)), text.replace("=", " ").replace(":", " ").split()[:10]
        named = list(dict.fromkeys(choice for reading in readings for choice in self._named(*reading)))
        alike = {found for reading in readings for found in self._begun(*reading)}
        alike |= {found for found in self._values if all(word in found.words for word in words)}
        ranked = sorted((found for found in alike if (found,) not in named), key=lambda v: (v.rank, -v.size, v))
        others = [_suggestion([found], exact=False) for found in sorted(ranked[:_MOST], key=lambda v: (v[0], v.rank))]
        return [*(_suggestion(choice, exact=True) for choice in named), *others][:_MOST]

    def _readings(self, text: str) -> Iterator[tuple[_Attribute, str]]:
        """The text as a value of any attribute, and as an attribute's name followed by a value."""
        after = {self._lexicon.name(text[: gap.start()]): text[gap.end() :] for gap in _AFTER_NAME.finditer(text)}
        for attribute in self._attributes:
            for phrase in after.get(self._lexicon.name(attribute.name)), text:
                if phrase:
                    yield attribute, phrase

    def _named(self, attribute: _Attribute, phrase: str) -> list[tuple[_Value, ...]]:
        if whole := self._meant(attribute, phrase):
            return [(found,) for found in whole]
        parts = [self._meant(attribute, part) for part in _BETWEEN_VALUES.split(phrase)]
        return [tuple(dict.fromkeys(part[0] for part in parts))] if all(len(part) == 1 for part in parts) else []

    def _begun(self, attribute: _Attribute, phrase: str) -> list[_Value]:
        """Those with another spelling that begins so: "michi" finds `mi`."""
        if len(letters := letters_of(phrase)) < _SHORTEST_BEGINNING:
            return []
        name = self._lexicon.name(attribute.name)
        others = [word for word in usual_words(name) if word.startswith(letters)]
        others += [word for word in self._lexicon.aliases.get("values", {}).get(name, ()) if word.startswith(phrase)]
        return [found for word in others for found in self._meant(attribute, word)]

    def _meant(self, attribute: _Attribute, word: str) -> list[_Value]:
        meanings = self._meanings(attribute, word) if word else ()
        found = {each for meaning in meanings for each in self._by_meaning.get(meaning, ())}
        return [each for each in found if each.value == word] or sorted(found)

    def _meanings(self, attribute: _Attribute, word: str) -> set[Fact]:
        fact = (f"{attribute.name}:{word}", MEMBER) if attribute.is_set else (attribute.name, word)
        return self._lexicon.meanings(*fact)


_index = lru_cache(maxsize=1)(_Index)


def _suggestion(choice: Sequence[_Value], *, exact: bool) -> Suggestion:
    size = f"{short_number(choice[0].size)} a day" if len(choice) == 1 else ""
    return Suggestion(*choice[0].attribute, [found.value for found in choice], size, exact)
