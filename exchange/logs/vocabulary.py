"""From a publisher's names and values to the exchange's. Logs and live impressions take this one path."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import orjson

from exchange.engine.targeting.statements import MAX_TEXT_LENGTH, MEMBER, Fact, fold
from exchange.logs import names
from exchange.logs.names import attribute_name, name_key
from exchange.logs.options import LogOptions

MISSING = frozenset(
    {"", "null", "nan", "na", "n/a", "#n/a", "<na>", "\\n", "-", "--", "–", "—", "undefined"}
    | {"(not set)", "(unknown)", "(not applicable)", "(null)", "(blank)", "#value!", "#ref!", "#div/0!", "#name?"}
)

_SEPARATORS = re.compile(r"[|,;]")
_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\ufeff\ud800-\udfff]")
_WHOLE_FLOAT = re.compile(r"-?\d+\.0+")
_ADDRESS = re.compile(
    r"(\d{1,3}\.){3}(\d{1,3}|\*|x+)(:\d+)?|(?=.*::|(.*:){7})[0-9a-f:]{3,39}(\.\d+){0,3}|.*[^\s@/]@[\w.-]+\.[a-z]{2,}.*"
)
_TOKEN = re.compile(r"\{?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\}?|[0-9a-f]{16,}|(?=(.*\d){3})[a-z0-9+=]{22,}")


def is_address(word: str) -> bool:
    """Whether a folded value is an IP address or holds an email address."""
    return ("." in word or ":" in word) and _ADDRESS.fullmatch(word) is not None


def is_token(word: str) -> bool:
    """Whether a folded value looks like a hash or a random identifier."""
    return len(word) >= 16 and _TOKEN.fullmatch(word) is not None


def without_point(word: str) -> str:
    """A data frame writes 349 as 349.0 when its column has gaps."""
    return word.partition(".")[0] if word.endswith("0") and _WHOLE_FLOAT.fullmatch(word) else word


class Vocabulary:
    """A publisher's options, ready to apply. Build it once and keep it for many impressions."""

    def __init__(self, options: LogOptions) -> None:
        self._renames = {name_key(old): new for old, new in (options.rename or {}).items()}
        self._sets = self._keys(options.set_columns or ())
        self._wanted = None if options.attributes is None else self._keys(options.attributes)
        self._maps = {
            name_key(self.name(column)): {fold(old): fold(new) for old, new in values.items()}
            for column, values in (options.map_values or {}).items()
        }

    def _keys(self, columns: Iterable[str]) -> frozenset[str]:
        return frozenset(name_key(self.name(column)) for column in columns)

    def name(self, column: str) -> str:
        return attribute_name(self._renames.get(name_key(column), column))

    def maps_to(self, name: str, word: str) -> bool:
        return word in self._maps.get(name_key(name), {}).values()

    def is_set(self, name: str) -> bool:
        return name_key(name) in self._sets or _traits(name).is_set

    def wants(self, name: str) -> bool:
        """Whether the `attributes` option, if there is one, lists `name`."""
        return self._wanted is None or name_key(name) in self._wanted

    def profile(self, raw: Mapping[str, object]) -> dict[str, str]:
        """The facts under which a log read with these options would have counted an impression."""
        facts: dict[str, str] = {}
        pairs: list[Fact] = []
        for column, value in flattened(raw).items():
            name = self.name(column)
            if name in names.KEY_VALUES:
                everything = self.wants(name)
                for key, values in self.pairs(_text(value)).items():
                    if (everything or self.wants(key)) and not _traits(key).is_barred:
                        pairs += self.facts(key, values)
            elif name and self.wants(name) and not _traits(name).is_barred:
                facts.update(self.facts(name, value))
        return dict(pairs) | facts

    def pairs(self, text: str) -> dict[str, str | list[str]]:
        """`k=v;k2=v2` by renamed key. A key with several values has a list."""
        listed: dict[str, list[str]] = {}
        for pair in text.split(";"):
            key, equals, value = pair.partition("=")
            if equals and key.strip():
                listed.setdefault(self.name(key), []).append(value)
        return {key: values[0] if len(set(values)) == 1 else values for key, values in listed.items()}

    def facts(self, name: str, value: object) -> list[Fact]:
        """What one value of the attribute `name` states: nothing if it is unknown, and a fact per member of a set."""
        if isinstance(value, str) and value.lstrip().startswith("["):
            value = _json_list(value)
        if isinstance(value, list | tuple):
            text = "|".join(map(_text, value))
        elif self.is_set(name):
            text = _text(value)
        else:
            word = self._word(name, _text(value))
            return [(name, word)] if word else []
        if fold(text) in MISSING:
            return []
        members = {self._word(name, member.strip(" []{}'\"")) for member in _SEPARATORS.split(text)}
        return [
            (f"{name}:{member}", MEMBER) for member in sorted(members) if 0 < len(member) < MAX_TEXT_LENGTH - len(name)
        ]

    def _word(self, name: str, text: str) -> str:
        """A value as it is counted, or blank if it is unknown."""
        word = fold(text)
        if not word.isprintable():
            word = fold(" ".join(_INVISIBLE.sub("", word).split()))
        traits = _traits(name)
        if not traits.is_version:
            word = without_point(word)
        if self._maps and (mapped := self._maps.get(name_key(name), {}).get(word)) is not None:
            return mapped
        if word in MISSING:
            return word if word == "na" and traits.is_place else ""  # Namibia, or North America.
        return "" if len(word) > MAX_TEXT_LENGTH or (not traits.is_version and is_address(word)) else word


def flattened(record: Mapping[str, object], depth: int = 4) -> dict[str, object]:
    """Nested objects as columns such as `geo.country`."""
    flat: dict[str, object] = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            flat[key] = value
        elif depth > 1:
            flat.update({f"{key}.{inner}": leaf for inner, leaf in flattened(value, depth - 1).items()})
    return flat


def never_an_attribute(name: str) -> str | None:
    """Why no option can make a column of this name an attribute."""
    if name in names.IDENTIFIER:
        return "an identifier"
    if name in names.MEASURE or name in names.COUNT or name in names.PRICE or name in names.REVENUE:
        return "a measure"
    return None


class _Traits(NamedTuple):
    is_set: bool
    is_place: bool
    is_version: bool
    is_barred: bool


@lru_cache(maxsize=4096)
def _traits(name: str) -> _Traits:
    return _Traits(name in names.SET, name in names.PLACE, name in names.VERSION, bool(never_an_attribute(name)))


def _json_list(text: str) -> object:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return text


def _text(value: object) -> str:
    return str(value) if isinstance(value, str | int | float) else ""
