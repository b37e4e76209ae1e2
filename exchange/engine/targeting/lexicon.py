"""One vocabulary: which spellings mean the same. Statements stay as they were written, and are read only to match."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import orjson

from exchange.engine.targeting.standards import UNKNOWN, kind_of, value_held, values_wanted
from exchange.engine.targeting.statements import NOT, Fact, Statement, Term, all_of, listed

_TERMS_IN_MEMORY = 1 << 14


class Lexicon:
    """The usual spellings of places and devices, and an exchange's aliases. Get one from `lexicon_of`.

    Stock satisfies a target when its `of_stock` satisfies the target's `of_target` word for word.
    """

    def __init__(self, names: Mapping[str, str], values: Mapping[str, Mapping[str, str]]) -> None:
        self.aliases: dict[str, Any] = {"names": names, "values": values} if names or values else {}
        self._names = names
        self._values: dict[str, dict[str, str]] = {}
        for name, words in values.items():
            self._values.setdefault(names.get(name, name), {}).update(words)
        self._aliased_names = {*names.values(), *self._values}
        self.name = lru_cache(_TERMS_IN_MEMORY)(self._name)
        self.of_target = lru_cache(_TERMS_IN_MEMORY)(self._of_target)
        self.touches = lru_cache(_TERMS_IN_MEMORY)(self._touches)
        self._held = lru_cache(_TERMS_IN_MEMORY)(self._terms_held)
        self._wanted = lru_cache(_TERMS_IN_MEMORY)(self._term_wanted)

    def __reduce__(self) -> tuple[object, tuple[object]]:
        return lexicon_of, (self.aliases,)

    def _of_target(self, target: Statement) -> Statement:
        if not any(self.touches(name) for name, _ in target._terms):
            return target
        return all_of(Statement((self._wanted(term),)) for term in target._terms)

    def of_stock(self, stock: Statement) -> Statement:
        touched: list[Term] = []
        terms: list[Term] = []
        touches = self.touches
        for term in stock._terms:
            (touched if touches(term[0]) else terms).append(term)
        if not touched:
            return stock
        terms += self._held(*touched)
        terms.sort()
        return Statement(tuple(terms))

    def meanings(self, name: str, word: str) -> set[Fact]:
        """All that a word may stand for. Two words are spellings of one thing if these overlap."""
        if not self.touches(name):
            return {(name, word)}
        name, values = self._wanted((name, (word,)))
        return {(name, value) for value in values}

    def reads_apart(self, attributes: set[str]) -> bool:
        """Whether stock with these attributes reads the same one attribute at a time."""
        names = {self.name(attribute) for attribute in attributes}
        return len(names) == len(attributes) and not {"country", "region"} <= set(map(kind_of, names))

    def _name(self, written: str) -> str:
        if written in self._names or ":" not in written:
            return self._names.get(written, written)
        set_name, _, members = written.partition(":")
        words = self._values.get(set_name := self._names.get(set_name, set_name), {})
        return f"{set_name}:{'|'.join(words.get(member, member) for member in members.split('|'))}"

    def _touches(self, name: str) -> bool:
        """Whether it may be read otherwise, or be what another attribute is read as."""
        return (
            self.name(name) != name
            or kind_of(name) is not None
            or not self._aliased_names.isdisjoint([name, name.partition(":")[0]])
        )

    def _term_wanted(self, term: Term) -> Term:
        name, words = self._aliased(term)
        if kind := kind_of(name):
            words = [value for word in words for value in values_wanted(kind, word)]
            words += [] if term[1][0] else [UNKNOWN]
        return name, tuple(sorted({*words} if term[1][0] else {NOT, *words}))

    def _terms_held(self, *written: Term) -> tuple[Term, ...]:
        """Where two attributes come to one name, the one that has that name counts."""
        country = _only_country([self._term_held(term) for term in written])
        held: dict[str, tuple[str, ...]] = {}
        for term in sorted(written, key=lambda term: self.name(term[0]) != term[0]):
            held.setdefault(*self._term_held(term, country))
        return tuple(held.items())

    def _term_held(self, term: Term, country: str | None = None) -> Term:
        if not term[1][0]:
            return self._term_wanted(term)
        name, words = self._aliased(term)
        if kind := kind_of(name):
            words = [value_held(kind, word, country) for word in words]
        return name, tuple(sorted(set(words)))

    def _aliased(self, term: Term) -> tuple[str, list[str]]:
        words = self._values.get(name := self.name(term[0]), {})
        return name, [words.get(word, word) for word in listed(term[1])]


def _only_country(terms: list[Term]) -> str | None:
    for name, values in terms:
        if len(values) == 1 and len(values[0]) == 2 and kind_of(name) == "country":
            return values[0]
    return None


def lexicon_of(aliases: Mapping[str, Any] | None) -> Lexicon:
    """`aliases` has `names` and `values`, already folded. Equal aliases give the same object."""
    if not aliases or not (aliases["names"] or aliases["values"]):
        return USUAL
    return _lexicon_of(orjson.dumps(aliases, option=orjson.OPT_SORT_KEYS))


@lru_cache(maxsize=16)
def _lexicon_of(aliases: bytes) -> Lexicon:
    return Lexicon(**orjson.loads(aliases))


USUAL = Lexicon({}, {})
