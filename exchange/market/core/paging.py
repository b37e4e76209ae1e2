"""Lists a page at a time. Ids sort by age, so the cursor is the last id given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from exchange.market.core.schemas import Page

Row = TypeVar("Row")
Item = TypeVar("Item")

MAX_PAGE = 1_000


@dataclass(frozen=True)
class Paging:
    cursor: str | None = None
    limit: int = 100
    newest_first: bool = False

    def page(
        self, db: Session, query: Select[Row], key: InstrumentedAttribute[str], view: Callable[[Row], Item]
    ) -> Page[Item]:
        return self.page_at_once(db, query, key, lambda rows: [view(row) for row in rows])

    def page_at_once(
        self,
        db: Session,
        query: Select[Row],
        key: InstrumentedAttribute[str],
        views: Callable[[Sequence[Row]], list[Item]],
    ) -> Page[Item]:
        """For views that need a further query, which can then be one for the whole page."""
        if self.cursor:
            query = query.where(key < self.cursor if self.newest_first else key > self.cursor)
        rows = db.scalars(query.order_by(key.desc() if self.newest_first else key).limit(self.limit + 1)).all()
        cursor = getattr(rows[self.limit - 1], key.key) if len(rows) > self.limit else None
        return Page(data=views(rows[: self.limit]), next_cursor=cursor)


def where_given(query: Select[Row], *filters: tuple[InstrumentedAttribute[Any], object]) -> Select[Row]:
    """Narrow a query by each column whose value is not None."""
    return query.where(*(column == value for column, value in filters if value is not None))
