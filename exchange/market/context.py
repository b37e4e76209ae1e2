"""One running exchange: its settings, its storage, and the state that it keeps in memory."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import Session

from exchange.infra.database import Database
from exchange.infra.jobs.queue import JobQueue
from exchange.infra.settings import Settings
from exchange.market.periods.tables import Period
from exchange.market.serving.fallback import Fallback

T = TypeVar("T")


@dataclass(frozen=True)
class Hooks:
    """How each kind of contract takes part in credit, settlement and audit. The application fills these in."""

    exposures: Sequence[Callable[[], Select[str, int]]]
    """Queries for `advertiser_id` and `micros`: money that an advertiser has put at stake."""
    settlers: Sequence[Callable[["Exchange", Session, Period], None]]
    """Each closes its contracts of a period, inside the one transaction that settles it."""
    auditors: Sequence[Callable[["Exchange", Session], Iterator[str]]]
    """Each yields a sentence per broken invariant. The first line of its docstring names the check."""
    fallback: Callable[["Exchange"], Fallback] | None = None
    """Serves the impressions that no guaranteed booking takes."""
    before_settling: Sequence[Callable[["Exchange", str], None]] = ()
    """Each gets a period's id, and does its settler's slow work ahead of the transaction."""


class Exchange:
    def __init__(self, settings: Settings, hooks: Hooks) -> None:
        self.settings = settings
        self.hooks = hooks
        self.database = Database(settings.database)
        self.jobs = JobQueue(self.database)
        self._shared: dict[Callable[[Exchange], Any], Any] = {}
        self._sharing = threading.RLock()

    def shared(self, kind: Callable[["Exchange"], T]) -> T:
        """This process's one instance of `kind`, such as a cache, made on first use."""
        with self._sharing:
            if kind not in self._shared:
                self._shared[kind] = kind(self)
            instance: T = self._shared[kind]
        return instance

    def close(self) -> None:
        self.jobs.close()
        self.database.close()
