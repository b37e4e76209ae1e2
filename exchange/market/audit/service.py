"""Running every check on one snapshot of the database."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sqlalchemy.orm import Session

from exchange.market.audit import contingent, money, trade
from exchange.market.core.context import Exchange


@dataclass(frozen=True)
class CheckResult:
    check: str
    faults: list[str]


CHECKS: list[Callable[[Session], Iterator[str]]] = [
    money.ledger_balances,
    money.ledger_matches_contracts,
    trade.contracts_equal_offers,
    trade.bookings_keep_to_their_orders,
    trade.bookings_fit_supply,
    trade.clearings_are_whole,
    trade.settlements_are_whole,
    contingent.contingent_contracts_equal_offers,
    contingent.ledger_matches_contingent_contracts,
    contingent.contingent_bills_are_fair,
]
"""Each yields a sentence per broken invariant. The first line of its docstring names the check."""


def audit(exchange: Exchange) -> list[CheckResult]:
    with exchange.database.read() as db:
        return [CheckResult((inspect.getdoc(check) or "").splitlines()[0], list(check(db))) for check in CHECKS]
