"""Counts a clearing's iterations, reports its progress and holds it to its deadline."""

import math
import time

import numpy as np

from exchange.engine.clearing.result import TracePoint
from exchange.engine.control import Deadline, Progress

_TRACE_POINTS = 60


class Monitor:
    def __init__(self, deadline: Deadline, progress: Progress) -> None:
        self.deadline = deadline
        self.points: list[TracePoint] = []
        self._progress = progress
        self._share = 0.0
        self._started_at = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self._started_at

    def reached(self, share: float, step: str) -> None:
        self.deadline.check()
        self._share = max(self._share, share)
        self._progress(self._share, step)

    def iterated(self, imbalance: float) -> None:
        self.points.append(TracePoint(len(self.points) + 1, self.seconds(), imbalance))
        digits = -math.log10(min(max(imbalance, 1e-12), 1))
        self.reached(0.2 + 0.05 * digits, "adjusting prices")

    def trace(self) -> tuple[TracePoint, ...]:
        count = len(self.points)
        return tuple(self.points[i] for i in np.linspace(0, count - 1, min(count, _TRACE_POINTS)).round().astype(int))
