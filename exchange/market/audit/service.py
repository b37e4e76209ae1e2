"""Running every check on one snapshot of the database."""

import inspect
from dataclasses import dataclass

from exchange.market.context import Exchange


@dataclass(frozen=True)
class CheckResult:
    check: str
    faults: list[str]


def audit(exchange: Exchange) -> list[CheckResult]:
    with exchange.database.read() as db:
        return [
            CheckResult((inspect.getdoc(auditor) or "").splitlines()[0], list(auditor(exchange, db)))
            for auditor in exchange.hooks.auditors
        ]
