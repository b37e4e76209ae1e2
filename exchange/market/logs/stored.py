"""Reading back the counts of publishers' logs."""

from collections import Counter, defaultdict
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.supply.cells import Cells
from exchange.engine.supply.merge import merge_cells
from exchange.logs.formats.counts_file import cells_from_bytes
from exchange.market.logs.tables import Log

IN_USE = Log.withdrawn_at.is_(None)


def publisher_cells(db: Session, publisher_id: str) -> Cells | None:
    """All the publisher's logs added up, or None when it has none."""
    counts = db.scalars(select(Log.counts).where(Log.publisher_id == publisher_id, IN_USE).order_by(Log.id)).all()
    return merge_cells([cells_from_bytes(data) for data in counts]) if counts else None


def daily_value_sizes(db: Session) -> dict[tuple[str, str, str], float]:
    """Mean impressions a day, by publisher, attribute and value."""
    impressions: Counter[tuple[str, str, str]] = Counter()
    days: dict[str, set[int]] = defaultdict(set)
    for publisher_id, summary in db.execute(select(Log.publisher_id, Log.summary).where(IN_USE)):
        if summary["first_day"]:
            first, last = (date.fromisoformat(summary[end]).toordinal() for end in ("first_day", "last_day"))
            days[publisher_id].update(range(first, last + 1))
        for name, values in summary["attributes"].items():
            impressions.update({(publisher_id, name, value): count for value, count in values.items()})
    return {key: count / max(1, len(days[key[0]])) for key, count in impressions.items()}
