"""How a change reaches this process's ad servers at once. Other processes see it within a second."""

from collections.abc import Callable

from sqlalchemy import event
from sqlalchemy.orm import Session

from exchange.market.core.context import Exchange


class ServingListeners:
    def __init__(self, exchange: Exchange) -> None:
        self.listeners: list[Callable[[], None]] = []


def serving_changed(exchange: Exchange, db: Session) -> None:
    for listener in exchange.shared(ServingListeners).listeners:
        event.listen(db, "after_commit", lambda _, listener=listener: listener(), once=True)
