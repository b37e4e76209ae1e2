"""Small recurring work. Every process runs every chore, so a chore must be safe to run twice at once."""

import logging
import threading
from collections.abc import Callable

from exchange.infra.database import is_outage

log = logging.getLogger(__name__)


class Chores:
    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def repeat(self, name: str, seconds: float, chore: Callable[[], object]) -> None:
        """Run `chore` now and then every `seconds`, on a thread of its own so that it delays no other."""

        def loop() -> None:
            while not self._stopping.is_set():
                try:
                    chore()
                except Exception as error:
                    log.error("chore failed", extra={"chore": name}, exc_info=not is_outage(error))
                self._stopping.wait(seconds)

        thread = threading.Thread(target=loop, name=name, daemon=True)
        self._threads.append(thread)
        thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join(timeout=5)
