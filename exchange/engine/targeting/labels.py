"""A publisher's names for its ids. A label adds an attribute beside the id, so what names the id still matches."""

from collections.abc import Iterable, Mapping
from typing import Any

from exchange.engine.targeting.statements import Fact, Statement
from exchange.engine.targeting.table import StatementTable


class Labels:
    def __init__(self, rows: Iterable[Mapping[str, Any]] = ()) -> None:
        """Each row has an `attribute`, the `name` that its labels go under, and `values`, all folded."""
        self.rows = list(rows)
        self._by_attribute = {row["attribute"]: (row["name"], row["values"]) for row in self.rows}
        self._involved = {row[field] for row in self.rows for field in ("attribute", "name")}

    def of_fact(self, attribute: str, value: str) -> Fact | None:
        name, labels = self._by_attribute.get(attribute, ("", {}))
        return (name, labels[value]) if value in labels else None

    def added_to(self, stock: Statement) -> Statement:
        """What the stock itself says under a label's name stands."""
        terms = dict(stock._terms)
        for attribute, values in stock._terms:
            name, labels = self._by_attribute.get(attribute, ("", {}))
            if name and all(value in labels for value in values):
                terms.setdefault(name, tuple(sorted({labels[value] for value in values})))
        return Statement(tuple(sorted(terms.items())))

    def added_to_table(self, table: StatementTable) -> StatementTable:
        return table.rewritten(self._involved.__contains__, self.added_to) if self.rows else table


NO_LABELS = Labels()
