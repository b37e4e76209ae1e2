"""Stored money carries no currency, so a database keeps the one that it was first opened with."""

from sqlalchemy import CheckConstraint, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from exchange.errors import Conflict
from exchange.infra.database import upsert
from exchange.infra.tables import Base


class Currency(Base):
    __tablename__ = "currency"
    __table_args__ = (CheckConstraint("id = 1", "one_row"),)

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    code: Mapped[str]


def fix_currency(db: Session, code: str) -> None:
    db.execute(upsert(db, Currency).values(id=1, code=code).on_conflict_do_nothing())
    if (fixed := db.scalars(select(Currency.code)).one()) != code:
        detail = f"is {code}, but this database holds its money in {fixed}. Set it to {fixed}, or use a new database."
        raise Conflict(detail, field="EXCHANGE_CURRENCY")
