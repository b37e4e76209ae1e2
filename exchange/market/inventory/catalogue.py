"""What can be targeted anywhere on the exchange, and help for a name or value that cannot."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Collection

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import Statement, fold, parse_statement
from exchange.errors import Code, InvalidInput
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import Page
from exchange.market.inventory.schemas import AttributeView, ValueSize
from exchange.market.inventory.tables import Declaration, Publisher
from exchange.market.logs.stored import daily_value_sizes
from exchange.market.periods.tables import Period

_SUGGESTIONS = 3
_MAX_COMPARED = 20_000


class Catalogue:
    def __init__(self, sizes: dict[str, Counter[str]]) -> None:
        self._sizes = {name: dict(values.most_common()) for name, values in sorted(sizes.items())}

    def check(self, statement: Statement, field: str) -> None:
        """Refuse an attribute or value that no publisher has, naming the nearest that some publisher does."""
        for name, values in statement.named_values.items():
            if name not in self._sizes:
                raise _unknown("unknown_attribute", f"the attribute {name!r}", name, self._sizes, field)
            for value in values:
                if value not in self._sizes[name]:
                    raise _unknown("unknown_value", f"{name} = {value!r}", value, self._sizes[name], f"{field}.{name}")

    def page(self, search: str = "", max_values: int = 100) -> Page[AttributeView]:
        """Attributes whose name holds `search` with all their values, and others with the values that do."""
        wanted = fold(search)
        attributes = []
        for name, sizes in self._sizes.items():
            if values := [value for value in sizes if wanted in name or wanted in value][:max_values]:
                attributes.append(
                    AttributeView(
                        name=name,
                        daily_impressions=two_figures(sum(sizes.values())),
                        value_count=len(sizes),
                        values=[
                            ValueSize(value=value, daily_impressions=two_figures(sizes[value])) for value in values
                        ],
                    )
                )
        return Page(data=attributes)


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
        return self._latest.get(changes, lambda: Catalogue(_sizes(db)))


def _sizes(db: Session) -> dict[str, Counter[str]]:
    largest: dict[tuple[str, str, str], float] = daily_value_sizes(db)
    for declaration, period in db.execute(select(Declaration, Period).join(Period)):
        declared: dict[tuple[str, str, str], float] = defaultdict(float)
        days = len(period.days)
        for lot in declaration.lots:
            for name, values in parse_statement(lot["attributes"]).named_values.items():
                for value in values:
                    declared[declaration.publisher_id, name, value] += lot["expected_impressions"] / days / len(values)
        # A publisher's declarations and logs describe the same traffic, so they do not add up.
        largest |= {key: max(size, largest.get(key, 0)) for key, size in declared.items()}
    sizes: dict[str, Counter[str]] = defaultdict(Counter)
    for (_, name, value), size in sorted(largest.items()):
        sizes[name][value] += max(1, round(size))
    return sizes
