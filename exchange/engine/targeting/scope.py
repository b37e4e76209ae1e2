"""When and where a line may run, as two more terms of its statement. Prices and clearings then need no other key.

Their names have capitals, which no folded name has. A table of profiles knows neither term, so take the `audience_of`
a statement first, or ask `StockRows`.
"""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from exchange.engine.targeting.statements import ANY, NOT, Statement, all_of, describe, is_within

_DAYS, _PUBLISHER = "@Days", "@Publisher"
_SCOPE = _DAYS, _PUBLISHER


class Flight(NamedTuple):
    starts_on: date
    ends_on: date
    """Inclusive."""

    def __str__(self) -> str:
        return f"{self.starts_on} to {self.ends_on}"

    @property
    def length(self) -> int:
        return (self.ends_on - self.starts_on).days + 1

    @property
    def days(self) -> list[date]:
        return [self.starts_on + timedelta(offset) for offset in range(self.length)]

    def holds(self, other: "Flight") -> bool:
        return self.starts_on <= other.starts_on and other.ends_on <= self.ends_on

    def meets(self, other: "Flight") -> bool:
        return self.starts_on <= other.ends_on and other.starts_on <= self.ends_on


def during(statement: Statement, flight: Flight | None) -> Statement:
    """In place of any flight that it had. None is the whole period."""
    if flight is None:
        return statement.without([_DAYS]) if is_scoped(statement) else statement
    days = Statement(((_DAYS, (flight.starts_on.isoformat(), flight.ends_on.isoformat())),))
    return all_of([statement.without([_DAYS]), days])


def only_at(publisher_ids: Collection[str]) -> Statement:
    return Statement(((_PUBLISHER, tuple(sorted(set(publisher_ids)))),))


def not_at(publisher_ids: Collection[str]) -> Statement:
    return Statement(((_PUBLISHER, (NOT, *sorted(set(publisher_ids)))),)) if publisher_ids else ANY


def at(statement: Statement, publishers: Statement) -> Statement:
    """Confined to `publishers`, which come from `only_at` and `not_at`."""
    return all_of([statement, publishers]) if publishers._terms else statement


def anywhere(statement: Statement) -> Statement:
    return statement.without([_PUBLISHER]) if is_scoped(statement) else statement


def is_scoped(statement: Statement) -> bool:
    for name, _ in statement._terms:  # They are sorted, and letters come after these names.
        if name > _PUBLISHER:
            return False
        if name in _SCOPE:
            return True
    return False


def audience_of(statement: Statement) -> Statement:
    return statement.without(_SCOPE) if is_scoped(statement) else statement


def flight_of(statement: Statement) -> Flight | None:
    days = is_scoped(statement) and dict(statement._terms).get(_DAYS)
    return Flight(*map(date.fromisoformat, days)) if days else None


def publishers_of(statement: Statement) -> Statement:
    return statement.only(_PUBLISHER) if is_scoped(statement) else ANY


def may_use(statement: Statement, publisher_id: str) -> bool:
    return all(is_within((publisher_id,), values) for _, values in publishers_of(statement)._terms)


def describe_line(statement: Statement) -> str:
    """With its days, but not its publishers, which would give their blocks away."""
    flight = flight_of(statement)
    return describe(audience_of(statement)) + (f" from {flight}" if flight else "")


def as_attributes(statement: Statement, spans: Sequence[Flight]) -> Statement:
    """With its scope in ordinary terms, as a market file has them. Its days are the spans that lie within them."""
    if not is_scoped(statement):
        return statement
    parts = [audience_of(statement)]
    parts += [Statement(((_PUBLISHER.lower(), values),)) for _, values in publishers_of(statement)._terms]
    if flight := flight_of(statement):
        parts.append(Statement(((_DAYS.lower(), tuple(str(span) for span in spans if flight.holds(span))),)))
    return all_of(parts)
