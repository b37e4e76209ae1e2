"""Who is asking, and what they may see."""

import re
from dataclasses import dataclass
from typing import TypeVar

from sqlalchemy import ColumnElement, true
from sqlalchemy.orm import InstrumentedAttribute, Session

from exchange.errors import Forbidden, NotFound
from exchange.infra.tables import Base

Row = TypeVar("Row", bound=Base)
Owner = InstrumentedAttribute[str] | InstrumentedAttribute[str | None]


@dataclass(frozen=True)
class Caller:
    id: str
    role: str
    key_id: str

    @property
    def is_admin(self) -> bool:
        return self.role == "admin"

    def require(self, *roles: str) -> None:
        if self.role not in roles:
            raise Forbidden(f"This is for {' and '.join(f'{role}s' for role in roles)}, and your role is {self.role}.")

    def sees(self, owner: Owner) -> ColumnElement[bool]:
        """A filter for the rows that belong to the caller. An admin sees all."""
        return true() if self.is_admin else owner == self.id

    def find(self, db: Session, table: type[Row], row_id: str, owner: Owner, *, lock: bool = False) -> Row:
        """A row that the caller may see. Another account's is as absent as one that never was."""
        row = db.get(table, row_id, with_for_update={"key_share": True} if lock else None, populate_existing=lock)
        if row is None or not (self.is_admin or getattr(row, owner.key) == self.id):
            raise NotFound(re.sub("(?<=.)(?=[A-Z])", " ", table.__name__).lower())
        return row
