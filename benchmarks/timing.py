"""Processor time, which other work on the machine disturbs less than it does the clock, and memory."""

import resource
import sys
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[float, Result]:
    """The seconds that the call took, and its result."""
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result


def peak_gb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
