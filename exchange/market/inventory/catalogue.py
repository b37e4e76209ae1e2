"""What can be targeted anywhere on the exchange, and help for a name or value that cannot."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.lexicon import Lexicon, lexicon_of
from exchange.engine.targeting.standards import is_usual, letters_of
from exchange.engine.targeting.statements import MEMBER, Fact, Statement, fold, with_members
from exchange.errors import Code, InvalidInput
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import Page
from exchange.market.inventory.schemas import AttributeView, ValueSize
from exchange.market.inventory.tables import Aliases, Publisher
from exchange.market.logs.stored import value_sizes

_SUGGESTIONS = 3
_MAX_COMPARED = 20_000
_NEAR_MISS = 0.8

Sizes = dict[Fact, float]
"""Mean impressions a day. An attribute of which only exclusions are stated has the blank value."""


class Catalogue:
    def __init__(self, by_publisher: Mapping[str, Sizes], lexicon: Lexicon) -> None:
        self.by_publisher, self.lexicon = by_publisher, lexicon
        sizes: Counter[Fact] = Counter()
        for own in by_publisher.values():
            sizes.update({fact: max(1, round(size)) for fact, size in own.items()})
        self._meanings = {meaning for fact in sizes if fact[1] for meaning in lexicon.meanings(*fact)}
        self._spelled: dict[str, str] = {}
        self._values: dict[str, dict[Statement, Counter[str]]] = {}
        for (name, value), size in sorted(sizes.items(), key=lambda entry: (-entry[1], entry[0])):
            values = self._values.setdefault(self._spelled.setdefault(lexicon.name(name), name), {})
            if value:
                values.setdefault(lexicon.of_stock(Statement.of({name: value})), Counter())[value] += size
        self._sets = {name.partition(":")[0] for name in self._spelled if ":" in name} - self._spelled.keys()

    def values_of(self, attribute: str) -> list[str]:
        """Each in its most common spelling, the largest first."""
        values = self._values.get(self._spelled.get(self.lexicon.name(attribute), ""), {})
        return [next(iter(spellings)) for spellings in values.values()]

    @property
    def attributes(self) -> list[str]:
        return sorted(self._values)

    def has(self, name: str, value: str | None = None) -> bool:
        if value is None:
            return self.lexicon.name(name) in self._spelled
        return not self._meanings.isdisjoint(self.lexicon.meanings(name, value))

    def with_members(self, statement: Statement, field: str) -> Statement:
        """A set may be named like any attribute: `interests: [bikes, cars]`."""
        sets = [name for name in statement.attributes if self.lexicon.name(name) in self._sets]
        return with_members(statement, sets, field) if sets else statement

    def checked(self, statement: Statement, field: str, *, only_exclusions: bool = False) -> Statement:
        """With its sets' members named. Refuses what no publisher has, and names the nearest that one does.

        To exclude what nobody has is harmless, so that is refused only where it looks like a typo.
        """
        statement = self.with_members(statement, field)
        for name, value, excluded in statement.mentions:
            if self.has(name, value) or (only_exclusions and not excluded):
                continue
            if not self.has(name):
                is_member = self.lexicon.name(name).partition(":")[0] in self._sets
                if not (excluded and is_member):
                    raise _unknown("unknown_attribute", f"the attribute {name!r}", name, self.attributes, field)
            elif ":" in name and self.values_of(name) == [MEMBER]:
                detail = 'A member of a set is either true or {"not": true}.'
                raise InvalidInput(detail, code="unknown_value", field=f"{field}.{name}", suggestions=[MEMBER])
            elif not excluded or (
                not is_usual(self.lexicon.name(name), value) and near_miss(value, self.values_of(name))
            ):
                raise _unknown("unknown_value", f"{name} = {value!r}", value, self.values_of(name), f"{field}.{name}")
        return statement

    def page(self, search: str = "", max_values: int = 100) -> Page[AttributeView]:
        """Attributes whose name holds `search` with all their values, and others with the values that do or mean it."""
        wanted, attributes = fold(search), []
        for name, values in sorted(self._values.items()):
            meant = self.lexicon.of_stock(Statement.of({name: wanted})) if wanted else None
            found = [
                spellings
                for meaning, spellings in values.items()
                if wanted in name or meaning == meant or any(wanted in word for word in spellings)
            ]
            if found:
                attributes.append(
                    AttributeView(
                        name=name,
                        daily_impressions=two_figures(sum(spellings.total() for spellings in values.values())),
                        value_count=len(values),
                        values=[_value_size(each) for each in sorted(found, key=lambda own: -own.total())[:max_values]],
                    )
                )
        return Page(data=attributes)


def _value_size(spellings: Counter[str]) -> ValueSize:
    value, *others = spellings
    return ValueSize(value=value, daily_impressions=two_figures(spellings.total()), spellings=others)


def near_miss(word: str, known: Sequence[str]) -> str | None:
    """A known word that this one may be a misspelling of. Words with other digits are other things."""
    digits, letters = re.findall(r"\d+", word), letters_of(word)
    alike = {letters_of(other): other for other in known[:_MAX_COMPARED] if re.findall(r"\d+", other) == digits}
    return next((alike[found] for found in difflib.get_close_matches(letters, alike, 1, _NEAR_MISS)), None)


def two_figures(size: float) -> int:
    """For sizes that would otherwise give a publisher's traffic, or a rival's order, away."""
    return max(1, round(float(f"{size:.2g}")))


def _unknown(code: Code, what: str, word: str, known: Collection[str], field: str) -> InvalidInput:
    nearest = difflib.get_close_matches(word, list(known)[:_MAX_COMPARED], _SUGGESTIONS, cutoff=0)
    advice = f"The nearest known: {', '.join(map(repr, nearest))}." if nearest else "No publisher has any stock yet."
    return InvalidInput(f"No publisher has {what}. {advice}", code=code, field=field, suggestions=nearest)


class Catalogues:
    def __init__(self, exchange: Exchange) -> None:
        self._latest: Recent[int, Catalogue] = Recent(1)

    def current(self, db: Session) -> Catalogue:
        changes = int(db.scalar(select(func.sum(Publisher.supply_version))) or 0)
        return self._latest.get(changes, lambda: _catalogue(db))


def _catalogue(db: Session) -> Catalogue:
    by_publisher: dict[str, Sizes] = defaultdict(dict)
    for (publisher_id, name, value), size in value_sizes(db).items():
        by_publisher[publisher_id][name, value] = size
    for publisher in db.scalars(select(Publisher).where(Publisher.label_rows.is_not(None))):
        own, labels = by_publisher[publisher.id], publisher.labels
        for fact, size in list(own.items()):
            if label := labels.of_fact(*fact):
                own[label] = own.get(label, 0) + size
    return Catalogue(dict(by_publisher), lexicon_of(db.scalar(select(Aliases.spellings))))
