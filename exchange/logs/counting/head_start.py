"""Counting a large file while its rows are still being checked.

Most large files are written by machines and need no repair. The check takes one core, so the scan
starts at once on the others, and its result stands only if the check then changes nothing.
"""

import csv
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from exchange.errors import InvalidInput
from exchange.logs.table import Report, Table

Counted = TypeVar("Counted")


def with_head_start(
    check: Callable[[Report], Table],
    is_repaired: Callable[[], bool],
    count_unchecked: Callable[[Report], Counted],
    report: Report,
) -> tuple[Table, Counted | None]:
    """The checked table, and the count of the unchecked file if that turned out to be the same thing."""
    stopped = threading.Event()

    def stop_if_asked(share: float) -> None:
        if stopped.is_set():
            raise CancelledError

    with ThreadPoolExecutor(1) as pool:
        checking = pool.submit(check, stop_if_asked)

        def watch(share: float) -> None:
            if is_repaired() or (checking.done() and checking.exception()):
                raise CancelledError
            report(share)

        try:
            try:
                counted = count_unchecked(watch)
            except (CancelledError, InvalidInput, csv.Error):
                counted = None  # Whatever went wrong is judged on the checked table.
            while not wait([checking], timeout=0.25).done:
                report(0)
            return checking.result(), None if is_repaired() else counted
        finally:
            stopped.set()
