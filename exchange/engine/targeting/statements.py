"""Statements about impressions: reading, writing and combining them."""

import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from exchange.engine.documents import shown
from exchange.errors import InvalidInput

Term = tuple[str, tuple[str, ...]]
"""An attribute and the values that it may have, folded and sorted. After `NOT`, the values that it may not have."""

NOT = ""
"""No value is blank, and it sorts before them all."""

MEMBER = "true"
"""The value of an attribute such as `interests:cars`, which stands for a member of a set."""

_NO_VALUE = "∅"
"""What is left of terms that contradict one another."""

Fact = tuple[str, str]
"""An attribute and the one value that an impression has of it, both folded."""


@dataclass(frozen=True, order=True, slots=True)
class Statement:
    """What impressions must be like. Equal statements hash alike, and all sort in one lasting order."""

    _terms: tuple[Term, ...] = ()
    """Sorted by attribute. Only this package reads them."""
    _hash: int = field(default=0, init=False, repr=False, compare=False)

    def __hash__(self) -> int:
        if not self._hash:  # Kept, as a list may have a thousand values.
            object.__setattr__(self, "_hash", hash(self._terms))
        return self._hash

    def __reduce__(self) -> tuple[type["Statement"], tuple[object]]:
        return Statement, (self._terms,)  # Another process hashes text in another way.

    @classmethod
    def of(cls, facts: Mapping[str, str]) -> "Statement":
        """One impression or profile, from names and values that are already folded."""
        return cls(tuple([(name, (facts[name],)) for name in sorted(facts)]))

    @property
    def attributes(self) -> list[str]:
        return [name for name, _ in self._terms]

    @property
    def named_values(self) -> dict[str, tuple[str, ...]]:
        """The words that it uses, by attribute. To learn what it matches, ask a table or a matcher."""
        return {name: listed(values) for name, values in self._terms}

    @property
    def mentions(self) -> list[tuple[str, str, bool]]:
        """Each attribute and value that it names, and whether to exclude it. A set's members come one by one."""
        return [
            (name, value, not term[1][0])
            for term in self._terms
            for name in sorted(members_of(term)) or [term[0]]
            for value in listed(term[1])
        ]

    def only(self, *attributes: str) -> "Statement":
        return Statement(tuple(term for term in self._terms if term[0] in attributes))

    def without(self, attributes: Container[str]) -> "Statement":
        return Statement(tuple(term for term in self._terms if term[0] not in attributes))


StatementJson = dict[str, str | list[str] | dict[str, str | list[str]]]

ANY = Statement()

MAX_TERMS = 2_000
MAX_VALUES = 1_000
MAX_TEXT_LENGTH = 500
_LONGEST_KEY_REMEMBERED = 2_000


@lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """The spelling in which names and values are compared."""
    # Case folding can undo a normal form, so normalise on both sides of it.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()).strip()


def parse_statement(document: object, where: str = "targeting") -> Statement:
    if not isinstance(document, dict):
        raise InvalidInput(f'must be an object such as {{"state": "mi"}}, not {shown(document)}', where)
    if len(document) > MAX_TERMS:
        raise InvalidInput(f"names {len(document):,} attributes; the limit is {MAX_TERMS:,}", where)
    terms: dict[str, tuple[str, ...]] = {}
    for written, value in document.items():
        name = read_word(written, where)
        if name in terms:
            raise InvalidInput(f"names the attribute {name!r} twice", where)
        terms[name] = _values(value, f"{where}.{name}")
    return Statement(tuple(sorted(terms.items())))


def _values(value: object, where: str) -> tuple[str, ...]:
    if not isinstance(value, dict):
        return _words(value, where)
    if list(value) != ["not"]:
        raise InvalidInput(f'must be a value, a list, or {{"not": ...}} around either, not {shown(value)}', where)
    return NOT, *_words(value["not"], f"{where}.not")


def _words(value: object, where: str) -> tuple[str, ...]:
    if not isinstance(value, list):
        return (read_word(value, where),)
    if not 1 <= len(value) <= MAX_VALUES:
        raise InvalidInput(f"a list needs 1 to {MAX_VALUES:,} values, not {len(value):,}", where)
    return tuple(sorted({read_word(member, where) for member in value}))


def read_word(value: object, where: str) -> str:
    if isinstance(value, str):
        text = value
    elif isinstance(value, int):  # Booleans too: true is the value of a set's member.
        text = str(value)
    elif isinstance(value, float) and abs(value) < 1e15:
        text = str(int(value) if value.is_integer() else value)
    else:
        raise InvalidInput(f"must be a string or a number, not {shown(value)}", where)
    if len(text) > MAX_TEXT_LENGTH:
        raise InvalidInput(f"{shown(text)} is longer than {MAX_TEXT_LENGTH} characters", where)
    word = fold(text)
    if not word:
        raise InvalidInput("names and values must not be blank", where)
    if not word.isprintable() and any(c == "\0" or "\ud800" <= c <= "\udfff" for c in word):
        raise InvalidInput(f"{shown(text)} is not valid text", where)
    return word


def statement_json(statement: Statement) -> StatementJson:
    return {name: _json(values) if values[0] else {"not": _json(values[1:])} for name, values in statement._terms}


def _json(values: tuple[str, ...]) -> str | list[str]:
    return values[0] if len(values) == 1 else list(values)


def statement_key(statement: Statement) -> str:
    """Compact JSON that is the same text for equal statements."""
    return orjson.dumps(statement_json(statement)).decode()


def statement_from_key(key: str) -> Statement:
    return _remembered_from_key(key) if len(key) <= _LONGEST_KEY_REMEMBERED else _from_key(key)


def _from_key(key: str) -> Statement:
    return Statement(tuple((name, _from_json(value)) for name, value in orjson.loads(key).items()))


def _from_json(value: Any) -> tuple[str, ...]:
    if isinstance(value, dict):
        return NOT, *_from_json(value["not"])
    return (value,) if isinstance(value, str) else tuple(value)


_remembered_from_key = lru_cache(maxsize=1 << 16)(_from_key)


def stored_statement(document: StatementJson) -> Statement:
    """Reads back what `statement_json` wrote, which needs no checks."""
    return statement_from_key(orjson.dumps(document, option=orjson.OPT_SORT_KEYS).decode())


class WordedTerm(NamedTuple):
    name: str
    verb: str
    """Blank for the usual case, that the attribute has one of the values."""
    values: str


def describe(statement: Statement) -> str:
    """A statement for people: `income = high, state = mi or oh`."""
    return ", ".join(f"{name} {verb or '='} {values}" for name, verb, values in worded(statement)) or "any impression"


def worded(statement: Statement) -> list[WordedTerm]:
    terms = []
    for name, values in statement._terms:
        if members_of((name, values)):
            set_name, _, members = name.partition(":")
            verb, joiner = ("includes", " or ") if values[0] else ("excludes", " and ")
            terms.append(WordedTerm(set_name, verb, members.replace("|", joiner)))
        else:
            terms.append(WordedTerm(name, "" if values[0] else "is not", " or ".join(listed(values))))
    return terms


def listed(values: tuple[str, ...]) -> tuple[str, ...]:
    """A term's values, whether it allows or excludes them."""
    return values if values[0] else values[1:]


def is_within(held: tuple[str, ...], allowed: tuple[str, ...]) -> bool:
    """Whether all that one term's values leave possible is allowed by another's."""
    if allowed[0]:
        return bool(held[0]) and set(allowed).issuperset(held)
    return set(allowed).isdisjoint(held) if held[0] else set(held).issuperset(allowed)


def members_of(term: Term) -> frozenset[str]:
    """For a term on a set, such as `interests:bikes|cars`, the attribute of each member. Otherwise none."""
    name, values = term
    if ":" not in name or listed(values) != (MEMBER,):
        return frozenset()
    set_name, _, members = name.partition(":")
    return frozenset(f"{set_name}:{member.strip()}" for member in members.split("|"))


def is_plain(term: Term) -> bool:
    """Whether only stock that lists some of its values can satisfy it."""
    return bool(term[1][0]) and ("|" not in term[0] or not members_of(term))


def is_contradictory(combined: Statement) -> bool:
    return any(values == (_NO_VALUE,) for _, values in combined._terms)


def has_only_plain_terms(statement: Statement) -> bool:
    return all(map(is_plain, statement._terms))


def with_members(statement: Statement, sets: Container[str], where: str) -> Statement:
    """Terms on these sets, as terms on their members: `interests: [bikes, cars]` is `interests:bikes|cars`."""
    if not any(name in sets for name, _ in statement._terms):
        return statement
    parts = []
    for name, values in statement._terms:
        if name in sets:
            if len(joined := f"{name}:{'|'.join(listed(values))}") > MAX_TEXT_LENGTH:
                raise InvalidInput(f"a set's members may come to {MAX_TEXT_LENGTH} characters", f"{where}.{name}")
            name, values = joined, (MEMBER,) if values[0] else (NOT, MEMBER)
        parts.append(Statement(((name, values),)))
    return all_of(parts)


def all_of(statements: Iterable[Statement]) -> Statement:
    """The impressions that satisfy every one."""
    terms: list[Term] = []
    for statement in statements:
        terms += statement._terms
    if len(dict(terms)) == len(terms):  # As for each local decision, whose attributes are all different.
        return Statement(tuple(sorted(terms)))
    allowed: dict[str, set[str]] = {}
    excluded: dict[str, set[str]] = defaultdict(set)
    for name, values in terms:
        if not values[0]:
            excluded[name].update(values)
        elif name in allowed:
            allowed[name].intersection_update(values)
        else:
            allowed[name] = set(values)
    common = excluded | {name: values - excluded[name] or {_NO_VALUE} for name, values in allowed.items()}
    return Statement(tuple((name, tuple(sorted(common[name]))) for name in sorted(common)))
