"""Every agent's valuation as arrays. Marginal values are logarithms throughout, because saturated ones underflow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.contingent.valuations import Exponential, Linear, Logarithmic, Power, Table, Valuation

TAIL_DEPTH = 300.0
"""How far below every real marginal value, in logs, solvers value the units past the end of a table."""


@dataclass(frozen=True)
class Curves:
    """A smooth agent whose log marginal value has fallen by `s` holds `s` units if its `growth` is 0 (exponential),
    and otherwise `base · (exp(growth · s) − 1)`. A stepped agent (table or linear) has a row of steps instead.
    """

    log_dropout: Floats
    """The marginal value of the first unit."""
    growth: Floats
    base: Floats
    step_row: Ints
    """The agent's row in the two arrays below, or -1 if it is smooth."""
    step_log_value: Floats
    """Falling along each row. Every row ends in a step of no value, and is padded with empty steps of none."""
    step_units: Floats

    @classmethod
    def of(cls, valuations: Sequence[Valuation]) -> "Curves":
        count = len(valuations)
        log_dropout, growth, step_row = np.zeros(count), np.zeros(count), np.full(count, -1)
        steps: list[tuple[Floats, Floats]] = []
        for agent, valuation in enumerate(valuations):
            match valuation:
                case Exponential(scale):
                    log_dropout[agent] = math.log(scale)
                case Logarithmic(scale):
                    log_dropout[agent], growth[agent] = math.log(scale), 1.0
                case Power(scale, exponent):
                    log_dropout[agent], growth[agent] = math.log(scale * exponent), 1 / (1 - exponent)
                case Linear() | Table():
                    step_row[agent] = len(steps)
                    steps.append(_steps(valuation))
                    log_dropout[agent] = steps[-1][0][0]
        shape = len(steps), 1 + max((len(units) for _, units in steps), default=0)
        step_log_value, step_units = np.full(shape, -np.inf), np.zeros(shape)
        for row, (log_values, units) in enumerate(steps):
            step_log_value[row, : len(units)], step_units[row, : len(units)] = log_values, units
        step_units[:, -1] = np.inf
        return cls(log_dropout, growth, np.ones(count), step_row, step_log_value, step_units)

    def __len__(self) -> int:
        return len(self.log_dropout)

    @cached_property
    def stepped(self) -> Mask:
        return self.step_row >= 0

    @cached_property
    def all_exponential(self) -> bool:
        return not (self.stepped.any() or self.growth.any())

    @cached_property
    def step_start(self) -> Floats:
        return np.hstack([np.zeros((len(self.step_units), 1)), self.step_units[:, :-1].cumsum(axis=1)])

    @cached_property
    def most_units(self) -> Floats:
        """Beyond this an agent gains nothing."""
        most = np.full(len(self), np.inf)
        most[self.stepped] = self.step_start[:, -1]
        return most

    def value(self, units: Floats) -> Floats:
        # Integrating the marginal value gives base·growth·(exp((growth − 1)·fall) − 1)/(growth − 1).
        fall, bend = fall_at(units, self.growth, self.base), self.growth - 1
        area = np.divide(np.expm1(bend * fall), bend, out=fall.copy(), where=bend != 0)
        value: Floats = np.exp(self.log_dropout) * area * np.where(self.growth > 0, self.base * self.growth, 1.0)
        value[self.stepped] = (self._filled(units) * np.exp(self.step_log_value)).sum(axis=1)
        return value

    def log_marginal(self, units: Floats) -> Floats:
        """The value of one unit more."""
        log_marginal = self.log_dropout - fall_at(units, self.growth, self.base)
        step = (self.step_start <= units[self.stepped, None]).sum(axis=1) - 1
        log_marginal[self.stepped] = self.step_log_value[np.arange(len(step)), step]
        return log_marginal

    def units_above(self, log_marginal: Floats) -> Floats:
        """Demand: the units whose marginal value exceeds the given one."""
        units = units_at(np.maximum(self.log_dropout - log_marginal, 0), self.growth, self.base)
        wanted = self.step_log_value > log_marginal[self.stepped, None]
        units[self.stepped] = np.where(wanted, self.step_units, 0).sum(axis=1)
        return units

    def after(self, held: Floats) -> "Curves":
        """The value of further units to agents that already hold some."""
        return replace(
            self,
            log_dropout=self.log_marginal(held),
            base=self.base + held,
            step_units=self.step_units - self._filled(held),
        )

    def tail_log_value(self, reach: Floats) -> float:
        """A marginal value that is nothing beside any that agents can have with up to `reach` units."""
        lowest = np.append(self.log_marginal(reach), self.step_log_value)
        return float(lowest[np.isfinite(lowest)].min(initial=0)) - TAIL_DEPTH

    def with_tail(self, log_value: float) -> "Curves":
        """The same, but units past the end of a table are worth this much, so that every price has a logarithm."""
        return replace(
            self,
            log_dropout=np.maximum(self.log_dropout, np.where(self.stepped, log_value, -np.inf)),
            step_log_value=np.maximum(self.step_log_value, log_value),
        )

    def _filled(self, units: Floats) -> Floats:
        return np.clip(units[self.stepped, None] - self.step_start, 0, self.step_units)


def units_at(fall: Floats, growth: Floats, base: Floats) -> Floats:
    """What smooth agents hold when their log marginal values are `fall` below their dropouts."""
    return np.where(growth > 0, base * np.expm1(np.minimum(growth * fall, 300)), fall)


def fall_at(units: Floats, growth: Floats, base: Floats) -> Floats:
    fall: Floats = np.divide(np.log1p(units / base), growth, out=units.astype(float), where=growth > 0)
    return fall


def risk_tolerance(units: Floats, growth: Floats, base: Floats) -> Floats:
    """−Q′/Q″ of smooth agents, which is also the slope of `units_at`."""
    return np.where(growth > 0, growth * (base + units), 1.0)


def _steps(valuation: Linear | Table) -> tuple[Floats, Floats]:
    if isinstance(valuation, Linear):
        return np.array([math.log(valuation.scale)]), np.array([np.inf])
    units = np.diff(valuation.quantities, prepend=0.0)
    return np.minimum.accumulate(np.log(np.diff(valuation.values, prepend=0.0) / units)), units
