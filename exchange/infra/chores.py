"""Small recurring work. Every process runs every chore, so a chore must be safe to run twice at once."""

import logging
import threading
import time
from collections.abc import Callable

from exchange.infra.database import is_outage

log = logging.getLogger(__name__)

_STOP_SECONDS = 5


class Chores:
    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def repeat(self, name: str, seconds: float, chore: Callable[[], object]) -> None:
        """Run `chore` now and then every `seconds`, on a thread of its own so that it delays no other."""

        def loop() -> None:
            waiting = False
            while not self._stopping.is_set():
                try:
                    chore()
                    waiting = False
                except Exception as error:
                    if not is_outage(error):
                        log.exception("chore crashed", extra={"chore": name})
                    elif not waiting:  # Once an outage, and not once a second.
                        log.warning("chore waits for the database", extra={"chore": name})
                        waiting = True
                self._stopping.wait(seconds)

        thread = threading.Thread(target=loop, name=name, daemon=True)
        self._threads.append(thread)
        thread.start()

    def stop(self) -> None:
        self._stopping.set()
        give_up_at = time.monotonic() + _STOP_SECONDS
        for thread in self._threads:
            thread.join(timeout=max(0, give_up_at - time.monotonic()))
