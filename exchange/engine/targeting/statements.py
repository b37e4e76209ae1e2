"""Statements about impressions, and the satisfaction relation between them."""

import unicodedata
from functools import lru_cache

import orjson

from exchange.engine.documents import shown
from exchange.errors import InvalidInput

Term = tuple[str, tuple[str, ...]]
"""An attribute and the values that it may have, folded and sorted."""

Statement = tuple[Term, ...]
"""Terms sorted by attribute. Equal statements are equal tuples."""

StatementJson = dict[str, str | list[str]]

ANY: Statement = ()

MAX_TERMS = 2_000
MAX_VALUES = 1_000
MAX_TEXT_LENGTH = 500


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
    return tuple(sorted(terms.items()))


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
    return {name: values[0] if len(values) == 1 else list(values) for name, values in statement}


def statement_key(statement: Statement) -> str:
    """Compact JSON that is the same text for equal statements."""
    return orjson.dumps(statement_json(statement)).decode()


@lru_cache(maxsize=1 << 16)
def statement_from_key(key: str) -> Statement:
    pairs = orjson.loads(key).items()
    return tuple((name, (value,) if isinstance(value, str) else tuple(value)) for name, value in pairs)


def describe(statement: Statement) -> str:
    """A statement for people: `income = high, state = mi or oh`."""
    return ", ".join(f"{name} = {' or '.join(values)}" for name, values in statement) or "any impression"


def satisfies(statement: Statement, target: Statement) -> bool:
    """Whether every impression that `statement` describes is one that `target` asks for."""
    held = dict(statement)
    return all(name in held and set(held[name]) <= set(allowed) for name, allowed in target)
