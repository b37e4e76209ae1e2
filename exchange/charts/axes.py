"""Round ticks, and the place of a value between them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_MOST_INTERVALS = 6


def short_number(value: float) -> str:
    """`1.25M` for 1,250,000."""
    for size, suffix in (1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


@dataclass(frozen=True)
class Axis:
    label: str = ""
    format: Callable[[float], str] = short_number
    log: bool = False
    include: tuple[float, ...] = ()
    """Values that the axis must reach whatever the data, such as 0."""

    def can_show(self, value: float) -> bool:
        return math.isfinite(value) and (value > 0 or not self.log)


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: tuple[float, ...]
    log: bool

    def share(self, value: float) -> float:
        """0 at the low end and 1 at the high end."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def scale_for(axis: Axis, values: Iterable[float], *, tight: bool = False) -> Scale:
    """A scale over the values. It ends on round ticks, or if `tight` and linear, on the values themselves."""
    shown = [value for value in (*values, *axis.include) if axis.can_show(value)] or [1.0]
    low, high = min(shown), max(shown)
    if axis.log:
        ticks = _log_ticks(low, high)
        return Scale(ticks[0], ticks[-1], ticks, log=True)
    if math.isclose(low, high, rel_tol=1e-9, abs_tol=1e-300):
        low, high = (low - 1, high + 1) if tight and abs(low) < 1e9 else (min(0.0, 2 * low), max(0.0, 2 * high))
        high += low == high
    least_step = 1.0 if tight and all(value == round(value) for value in shown) else 0.0
    ticks = _linear_ticks(low, high, least_step)
    if tight:
        return Scale(low, high, tuple(tick for tick in ticks if low <= tick <= high), log=False)
    return Scale(ticks[0], ticks[-1], ticks, log=False)


def _linear_ticks(low: float, high: float, least_step: float) -> tuple[float, ...]:
    rough = max((high - low) / _MOST_INTERVALS, least_step)
    power = math.floor(math.log10(rough))
    step = next(digit * 10.0**power for digit in (1, 2, 5, 10) if digit * 10.0**power >= rough)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return tuple(round(count * step, -power) for count in range(first, last + 1))


def _log_ticks(low: float, high: float) -> tuple[float, ...]:
    first, last = math.floor(math.log10(low)), math.floor(math.log10(high)) + 1
    if high / low > 300:
        stride = math.ceil((last - first) / _MOST_INTERVALS)
        ticks = [10.0**power for power in range(first, last + stride, stride)]
    else:
        ticks = [digit * 10.0**power for power in range(first, last + 1) for digit in (1, 2, 5)]
    start = max(0, sum(tick <= low for tick in ticks) - 1)
    end = max(start + 1, sum(tick < high for tick in ticks))
    return tuple(ticks[start : end + 1])
