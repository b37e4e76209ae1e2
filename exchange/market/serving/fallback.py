"""How another kind of contract is offered the impressions that no guaranteed booking takes."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple, Protocol

from sqlalchemy.orm import Session

from exchange.engine.statements import Statement


class Choice(NamedTuple):
    booking_id: str
    campaign_id: str
    detail: str = ""
    """A few characters that are encrypted and signed, and come back with the billing notice."""


class Standby(NamedTuple):
    """What one publisher can serve for the next second or so."""

    campaign_ids: frozenset[str]
    choose: Callable[[Statement, Callable[[str], bool]], Choice | None]
    """Gets the impression, and a test of whether a campaign has a creative that fits it.

    It runs on the event loop, once for each impression that is left over, so it must not block.
    """
    targetings: tuple[Statement, ...] = ()
    """The statements that `choose` tests impressions against."""


class Served(NamedTuple):
    booking_id: str
    publisher_id: str
    served_at: datetime
    detail: str


class Fallback(Protocol):
    def load(self, publisher_id: str) -> Standby | None:
        """Called on a thread, outside any transaction, about once a second while the publisher has traffic."""

    def count(self, db: Session, served: Served) -> bool:
        """Called once per impression, in the transaction that records its notice. False if its contract is closed."""
