from sqlalchemy import CheckConstraint
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base


class StockVersion(Base):
    """The one row that every change to stock locks and counts up, so that such changes happen in one order."""

    __tablename__ = "stock_version"
    __table_args__ = (CheckConstraint("id = 1", "one_row"),)

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    version: Mapped[int]
