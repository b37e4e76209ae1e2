"""Damped Newton ascent of a concave, piecewise smooth function over a box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.control import Deadline
from exchange.engine.representative.curvature import Curvature

_MAX_STEPS = 400
_MAX_TRIALS = 40
_LEAST_DAMPING = 1e-13


@dataclass(frozen=True)
class Iterate:
    position: Floats
    value: float
    value_noise: float
    """How far rounding may have moved `value`."""
    gradient: Floats
    curvature: Callable[[], Curvature]
    """Builds minus the Hessian."""


@dataclass(frozen=True)
class ConcaveProgram:
    """The function to maximise, and the bounds on its variables."""

    at: Callable[[Floats], Iterate]
    lower: Floats
    upper: Floats
    gradient_unit: Floats
    """What each entry of the gradient is small against."""
    position_unit: Floats
    """A move that changes the gradient by about its unit."""

    def error(self, point: Iterate) -> float:
        """The largest relative entry of the gradient that does not push against the box."""
        blocked = np.where(point.gradient > 0, point.position >= self.upper, point.position <= self.lower)
        return float(np.max(np.abs(point.gradient) / self.gradient_unit, where=~blocked, initial=0))


def maximise(program: ConcaveProgram, start: Floats, tolerance: float, deadline: Deadline) -> Iterate:
    """The best point found. It is within `tolerance` unless rounding prevents it, so callers check its `error`."""
    best = point = program.at(np.clip(start, program.lower, program.upper))
    stiffness = program.gradient_unit / program.position_unit
    damping, stalled = 0.1, 0
    for _ in range(_MAX_STEPS):
        error = program.error(point)
        stalled = stalled + 1 if error > program.error(best) / 2 else 0
        if error <= program.error(best):
            best = point
        if error <= tolerance or (stalled > 8 and program.error(best) < 100 * tolerance):
            break
        deadline.check()
        matrix = point.curvature()
        matrix.damp(np.maximum(damping * min(error, 1) * stiffness, _LEAST_DAMPING * stiffness))
        target = _model_maximum(program, point, matrix)
        point, length = _line_search(program, point, target, deadline)
        damping = max(damping / 5, 1e-12) if length == 1 else min(damping * min(1 / length, 10), 1e6)
    return best


def _model_maximum(program: ConcaveProgram, point: Iterate, matrix: Curvature) -> Floats:
    """The maximum of the quadratic model within the box, by guessing which bounds hold and correcting the guess."""
    position, gradient = point.position, point.gradient
    down, up = program.lower - position, program.upper - position
    low, high = (down >= 0) & (gradient <= 0), (up <= 0) & (gradient > 0)
    for round_number in range(len(position) + 12):
        free = ~(low | high)
        step = np.where(low, down, np.where(high, up, 0))
        step[free] = matrix.solve(free, gradient - matrix.times(step))
        # Guesses can cycle, so after a while a bound that is taken stays.
        push = gradient - matrix.times(step) if round_number < 10 else np.where(low, -1.0, 1.0)
        now_low, now_high = np.where(free, step < down, low & (push <= 0)), np.where(free, step > up, high & (push > 0))
        if np.array_equal(now_low, low) and np.array_equal(now_high, high):
            break
        low, high = now_low, now_high
    if gradient @ step <= 0:
        return np.clip(position + gradient / matrix.diagonal, program.lower, program.upper)
    return np.where(
        low, program.lower, np.where(high, program.upper, np.clip(position + step, program.lower, program.upper))
    )


def _line_search(program: ConcaveProgram, start: Iterate, target: Floats, deadline: Deadline) -> tuple[Iterate, float]:
    """A point on the way to `target` that is higher, and past any kink that stops the full step."""
    step = target - start.position
    slope = float(start.gradient @ step)
    near, near_slope, far, far_slope = 0.0, slope, 1.0, 0.0
    best, length = start, 1.0
    for trial in range(_MAX_TRIALS):
        point = program.at(target if length == 1 else start.position + length * step)
        ahead = float(point.gradient @ step)
        rise = point.value - start.value
        # Near the maximum, values differ by less than their rounding and only slopes can be trusted.
        higher = ahead >= -0.5 * slope if abs(rise) <= point.value_noise else rise >= 1e-4 * length * slope
        if ahead >= 0:
            if length == 1 or ahead <= 0.9 * slope:
                return point, length
            best, near, near_slope = point, length, ahead
        elif higher:
            return point, length
        else:
            far, far_slope = length, ahead
        deadline.check()
        secant = near_slope / (near_slope - far_slope) if near_slope > far_slope and trial % 2 == 0 else 0.5
        length = near + (far - near) * min(max(secant, 0.1), 0.9)
    return best, length
