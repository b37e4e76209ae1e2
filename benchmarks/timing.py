"""Processor time, which other work on the machine disturbs less than it does the clock."""

import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[float, Result]:
    """The seconds that the call took, and its result."""
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result
