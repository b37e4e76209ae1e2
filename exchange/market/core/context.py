"""One running exchange: its settings, its storage, and the state that it keeps in memory."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from exchange.infra.database import Database
from exchange.infra.jobs.queue import JobQueue
from exchange.infra.settings import Settings

T = TypeVar("T")


class Exchange:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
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
