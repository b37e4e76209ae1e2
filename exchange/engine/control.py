"""How a caller watches and bounds long work."""

import math
import time
from collections.abc import Callable

from exchange.errors import DeadlineExceeded

Progress = Callable[[float, str], None]
"""Called with the share of the work that is done, from 0 to 1, and a few words on the current step."""


def no_progress(share: float, step: str) -> None:
    """Discard a progress report."""


class Deadline:
    """A time limit that solvers poll, because nothing can interrupt NumPy from outside."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds
        self._ends_at = time.monotonic() + seconds

    def remaining(self) -> float:
        return max(0.0, self._ends_at - time.monotonic())

    def check(self) -> None:
        if self.remaining() == 0:
            raise DeadlineExceeded(f"no result within the deadline of {self.seconds:g} seconds")


NO_DEADLINE = Deadline()
