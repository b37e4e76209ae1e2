"""The names behind ids that a caller has already been shown."""

from collections.abc import Collection, Iterable

from sqlalchemy import select, union_all
from sqlalchemy.orm import Session

from exchange.market.accounts.tables import Account
from exchange.market.campaigns.tables import Campaign
from exchange.market.periods.tables import Period

_NAMED = ("advertiser_id", "publisher_id", "campaign_id", "period_id", "admin_id", "subject_id")


def names_in(db: Session, views: Iterable[object]) -> dict[str, str]:
    """By id, the name of each account, campaign and period to which these views refer."""
    return names_of(db, {found for view in views for field in _NAMED if (found := getattr(view, field, None))})


def names_of(db: Session, ids: Collection[str]) -> dict[str, str]:
    named = [select(table.id, table.name).where(table.id.in_(ids)) for table in (Account, Campaign, Period)]
    return {row.id: row.name for row in db.execute(union_all(*named))}
