"""The ledger as each account reads it: its own entries, or for an admin all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from exchange.infra.database import in_batches
from exchange.infra.money import from_micros
from exchange.market.accounts.tables import Account
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Id
from exchange.market.ledger.schemas import EntryView, LedgerPage
from exchange.market.ledger.tables import LedgerEntry, LedgerTransaction
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import Period


@dataclass(frozen=True)
class LedgerFilter:
    period_id: Id | None = None
    account_id: Id | None = None


def balances(db: Session, *which: ColumnElement[bool]) -> Counter[str]:
    """Micros by book."""
    totals = select(LedgerEntry.book, func.sum(LedgerEntry.amount_micros)).join(LedgerTransaction).where(*which)
    return Counter({book: int(micros) for book, micros in db.execute(totals.group_by(LedgerEntry.book))})


def ledger_page(exchange: Exchange, db: Session, caller: Caller, paging: Paging, which: LedgerFilter) -> LedgerPage:
    conditions = _conditions(db, caller, which)
    entries = select(LedgerEntry).join(LedgerTransaction).where(*conditions)
    page = paging.page_at_once(db, entries, LedgerEntry.id, lambda rows: _views(db, [row.id for row in rows]))
    totals = {book: from_micros(micros) for book, micros in balances(db, *conditions).items()}
    return LedgerPage(**dict(page), balances=totals, currency=exchange.settings.currency)


def all_entries(db: Session, caller: Caller, which: LedgerFilter) -> list[EntryView]:
    query = select(LedgerEntry.id).join(LedgerTransaction).where(*_conditions(db, caller, which))
    return [
        view for batch in in_batches(db.scalars(query.order_by(LedgerEntry.id)).all()) for view in _views(db, batch)
    ]


def _conditions(db: Session, caller: Caller, which: LedgerFilter) -> list[ColumnElement[bool]]:
    conditions = [caller.sees(LedgerEntry.account_id)]
    if which.account_id:
        conditions.append(LedgerEntry.account_id == caller.find(db, Account, which.account_id, Account.id).id)
    if which.period_id:
        conditions.append(LedgerTransaction.period_id == find_period(db, which.period_id).id)
    return conditions


def _views(db: Session, entry_ids: Sequence[str]) -> list[EntryView]:
    query = (
        select(LedgerEntry, LedgerTransaction, Account.name, Period.name)
        .join_from(LedgerEntry, LedgerTransaction)
        .join_from(LedgerTransaction, Period)
        .outerjoin_from(LedgerEntry, Account)
    )
    views = {
        entry.id: EntryView(
            id=entry.id,
            transaction_id=head.id,
            created_at=head.created_at,
            kind="commit" if head.kind == "commit" else "close",
            purpose=head.kind,
            book=entry.book,
            account_id=entry.account_id,
            account=account_name,
            period_id=head.period_id,
            period=period_name,
            contract_id=head.contract_id,
            amount=from_micros(entry.amount_micros),
        )
        for entry, head, account_name, period_name in db.execute(query.where(LedgerEntry.id.in_(entry_ids)))
    }
    return [views[entry_id] for entry_id in entry_ids]
