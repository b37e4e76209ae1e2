"""Statements about impressions: reading, writing and combining them."""

import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import orjson

from exchange.engine.documents import shown
from exchange.errors import InvalidInput

Term = tuple[str, tuple[str, ...]]
"""An attribute and the values that it may have, folded and sorted."""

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
        return dict(self._terms)

    def only(self, *attributes: str) -> "Statement":
        return Statement(tuple(term for term in self._terms if term[0] in attributes))

    def without(self, attributes: Container[str]) -> "Statement":
        return Statement(tuple(term for term in self._terms if term[0] not in attributes))


StatementJson = dict[str, str | list[str]]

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
        name = _word(written, where)
        if name in terms:
            raise InvalidInput(f"names the attribute {name!r} twice", where)
        terms[name] = _values(value, f"{where}.{name}")
    return Statement(tuple(sorted(terms.items())))


def _values(value: object, where: str) -> tuple[str, ...]:
    if not isinstance(value, list):
        return (_word(value, where),)
    if not 1 <= len(value) <= MAX_VALUES:
        raise InvalidInput(f"a list needs 1 to {MAX_VALUES:,} values, not {len(value):,}", where)
    return tuple(sorted({_word(member, where) for member in value}))


def _word(value: object, where: str) -> str:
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
    return {name: values[0] if len(values) == 1 else list(values) for name, values in statement._terms}


def statement_key(statement: Statement) -> str:
    """Compact JSON that is the same text for equal statements."""
    return orjson.dumps(statement_json(statement)).decode()


def statement_from_key(key: str) -> Statement:
    return _remembered_from_key(key) if len(key) <= _LONGEST_KEY_REMEMBERED else _from_key(key)


def _from_key(key: str) -> Statement:
    pairs = orjson.loads(key).items()
    return Statement(tuple((name, (value,) if isinstance(value, str) else tuple(value)) for name, value in pairs))


_remembered_from_key = lru_cache(maxsize=1 << 16)(_from_key)


def stored_statement(document: StatementJson) -> Statement:
    """Reads back what `statement_json` wrote, which needs no checks."""
    return statement_from_key(orjson.dumps(document, option=orjson.OPT_SORT_KEYS).decode())


def describe(statement: Statement) -> str:
    """A statement for people: `income = high, state = mi or oh`."""
    return ", ".join(f"{name} = {' or '.join(values)}" for name, values in statement._terms) or "any impression"


def all_of(statements: Iterable[Statement]) -> Statement:
    """The impressions that satisfy every one. Some impression must."""
    terms: list[Term] = []
    for statement in statements:
        terms += statement._terms
    terms.sort()
    if len(allowed := dict(terms)) == len(terms):  # As for each local decision, whose attributes are all different.
        return Statement(tuple(terms))
    common = {name: set(values) for name, values in allowed.items()}
    for name, values in terms:
        common[name].intersection_update(values)
    return Statement(tuple((name, tuple(sorted(values))) for name, values in common.items()))
