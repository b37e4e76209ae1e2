"""Triggers in the database refuse to update or delete a ledger transaction or entry."""

from datetime import datetime

from sqlalchemy import CheckConstraint, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base, one_of


class LedgerTransaction(Base):
    """A contract has at most one of each kind, so money cannot move twice."""

    __tablename__ = "ledger_transactions"
    __table_args__ = (
        one_of("kind", "commit", "close", "late_delivery", "penalty"),
        UniqueConstraint("contract_id", "kind"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    contract_id: Mapped[str]
    """A guaranteed or a contingent contract."""
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    created_at: Mapped[datetime]


class LedgerEntry(Base):
    """The entries of a transaction add up to zero."""

    __tablename__ = "ledger_entries"
    __table_args__ = (
        one_of("book", "advertiser", "escrow", "publisher", "fees"),
        CheckConstraint("(account_id IS NULL) = (book IN ('escrow', 'fees'))", "owned_books"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    transaction_id: Mapped[str] = mapped_column(ForeignKey("ledger_transactions.id"), index=True)
    book: Mapped[str]
    account_id: Mapped[str | None] = mapped_column(ForeignKey("accounts.id"), index=True)
    amount_micros: Mapped[int]
    """Above zero when the book's owner is owed more."""
