"""Each account's ordered feed of what has happened to it."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import insert_rows
from exchange.infra.tables import JsonObject
from exchange.market.accounts.tables import Account
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import Page
from exchange.market.events.schemas import EventKind, EventView
from exchange.market.events.tables import Event


class NewEvent(NamedTuple):
    account_id: str
    kind: EventKind
    message: str
    details: JsonObject


def notify(db: Session, events: Iterable[NewEvent]) -> None:
    moment = now()
    insert_rows(db, Event, [{**event._asdict(), "created_at": moment} for event in events])


def account_ids(db: Session, *roles: str) -> list[str]:
    return list(db.scalars(select(Account.id).where(Account.role.in_(roles))))


def read_feed(
    exchange: Exchange, account_id: str, cursor: int | None = None, limit: int = 100, newest_first: bool = False
) -> Page[EventView]:
    _number_new_events(exchange, account_id)
    query = select(Event).where(Event.account_id == account_id, Event.number.is_not(None))
    if cursor is not None:
        query = query.where(Event.number < cursor if newest_first else Event.number > cursor)
    with exchange.database.read() as db:
        events = db.scalars(
            query.order_by(Event.number.desc() if newest_first else Event.number).limit(limit + 1)
        ).all()
    data = [EventView.model_validate(event, from_attributes=True) for event in events[:limit]]
    return Page(data=data, next_cursor=str(data[-1].number) if len(events) > limit else None)


def _number_new_events(exchange: Exchange, account_id: str) -> None:
    """Number events only after they commit, so that none can appear behind a cursor and writers never queue."""
    unnumbered = select(Event).where(Event.account_id == account_id, Event.number.is_(None)).order_by(Event.id)

    def number(db: Session) -> None:
        db.get_one(Account, account_id, with_for_update={"key_share": True})
        last = db.scalar(select(func.max(Event.number)).where(Event.account_id == account_id)) or 0
        for place, event in enumerate(db.scalars(unnumbered).all(), last + 1):
            event.number = place

    with exchange.database.read() as db:
        waiting = db.scalar(unnumbered.limit(1))
    if waiting:
        exchange.database.write(number)
