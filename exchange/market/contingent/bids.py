"""A sale's valuations in the engine's terms, and the categories into which they divide impressions."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.valuations import (
    Exponential,
    Logarithmic,
    Power,
    Valuation,
    checked_table,
    read_exponent,
)
from exchange.engine.documents import read_number
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.infra.tables import JsonRows
from exchange.limits import MICROS
from exchange.market.contingent.schemas import SubstitutionSet

_MAX_EXPONENT = 0.9


class Category(NamedTuple):
    """All that any agent can tell about an impression. Impressions that agree in it are one category."""

    floor_micros: int
    """Per thousand, and raised to cover the exchange's fee."""
    items: int
    """A bit for each item of the sale that the impression satisfies."""

    @property
    def key(self) -> str:
        return f"{self.floor_micros:x}-{self.items:x}"

    @classmethod
    def from_key(cls, key: str) -> "Category":
        return cls(*(int(part, 16) for part in key.split("-")))


def engine_valuation(stated: SubstitutionSet, where: str) -> tuple[Valuation, float]:
    """The set's valuation, and the units in an impression of weight 1. Refuses one that is not concave and rising."""
    if stated.points:
        quantities, values = [float(p.impressions) for p in stated.points], [float(p.value) for p in stated.points]
        return checked_table(quantities, values, f"{where}.points"), 1.0
    assert stated.first_cpm and stated.halved_at
    first_value = float(stated.first_cpm) / 1_000
    if stated.kind == "exponential":
        rate = math.log(2) / stated.halved_at
        return Exponential(first_value / rate), rate
    if stated.kind == "logarithmic":
        return Logarithmic(first_value * stated.halved_at), 1 / stated.halved_at
    place = f"{where}.exponent"
    exponent = read_number(read_exponent(stated.exponent, place), place, most=_MAX_EXPONENT)
    rate = (2 ** (1 / (1 - exponent)) - 1) / stated.halved_at
    return Power(first_value / (rate * exponent), exponent), rate


class Bids:
    """Buyers are the valuations in order, agents their sets in order, and items those sets' items in order."""

    def __init__(self, valuations: Sequence[JsonRows]) -> None:
        self.valuations: list[Valuation] = []
        self.targetings: list[Statement] = []
        self.first_agent: list[int] = []
        self.items_of_buyer: list[int] = []
        owner: list[int] = []
        self._item_agent: list[int] = []
        self._item_coefficient: list[float] = []
        for buyer, sets in enumerate(valuations):
            self.first_agent.append(len(owner))
            first_item = len(self.targetings)
            for position, stated in enumerate(map(SubstitutionSet.model_validate, sets)):
                valuation, rate = engine_valuation(stated, f"sets[{position}]")
                self.targetings += [item.targeting for item in stated.items]
                self._item_agent += [len(owner)] * len(stated.items)
                self._item_coefficient += [rate * item.weight for item in stated.items]
                self.valuations.append(valuation)
                owner.append(buyer)
            self.items_of_buyer.append((1 << len(self.targetings)) - (1 << first_item))
        self.owner = np.array(owner, np.int64)
        self._known: dict[int, dict[int, float]] = {}

    def categories_of(self, profiles: StatementTable, floor_micros: Ints) -> tuple[list[Category], Ints]:
        """The categories among `profiles`, and each profile's position in that list."""
        bits = np.zeros((len(profiles), len(self.targetings) // 8 + 1), np.uint8)
        for item, targeting in enumerate(self.targetings):
            bits[profiles.satisfying(targeting), item // 8] |= 1 << item % 8
        position: dict[Category, int] = {}
        found = [
            position.setdefault(Category(floor, int.from_bytes(row, "little")), len(position))
            for floor, row in zip(floor_micros.tolist(), bits, strict=True)
        ]
        return list(position), np.array(found, np.int64)

    def coefficients(self, items: int) -> dict[int, float]:
        """For each agent that has one of these items, the highest of their coefficients."""
        if items not in self._known:
            matched = [item for item, bit in enumerate(reversed(f"{items:b}")) if bit == "1"]
            self._known[items] = {
                agent: max(self._item_coefficient[item] for item in theirs)
                for agent, theirs in groupby(matched, self._item_agent.__getitem__)
            }
        return self._known[items]

    def problem(self, categories: Sequence[Category], supply: Floats) -> Problem:
        """The publisher is the last agent."""
        columns = [self.coefficients(category.items) for category in categories]
        agents = np.array([agent for column in columns for agent in column], np.int32)
        values = np.array([value for column in columns for value in column.values()])
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        matrix = sparse.csc_array((values, agents, starts), shape=(len(self.owner), len(categories)))
        floors = [per_impression(category.floor_micros) for category in categories]
        # One buyer's absurd valuation must not stop a sale from closing, or its period from being settled.
        return replace(Problem.of(supply, self.valuations, matrix, self.owner, floors), must_certify=False)

    def matched(self, buyer: int, categories: Sequence[Category], supply: Floats) -> int:
        return round(float(supply[[bool(c.items & self.items_of_buyer[buyer]) for c in categories]].sum()))

    def units(self, problem: Problem, delivered: Counter[tuple[int, Category]]) -> Floats:
        """What each agent of `problem` holds, given impressions by agent and category."""
        units = np.zeros(len(problem.curves))
        for (agent, category), impressions in delivered.items():
            units[agent] += self.coefficients(category.items)[agent] * impressions
        return units


def per_impression(cpm_micros: int) -> float:
    return cpm_micros / (1_000 * MICROS)


def value_micros(value: float) -> int:
    """Rounded down, but not past a whole micro that only floating point missed."""
    return math.floor(value * MICROS * (1 + 1e-13))


def payment_micros(payment: float, most_micros: int) -> int:
    """Rounded up, so that rounding never takes the publisher below its floor, and then capped."""
    return max(0, min(math.ceil(payment * MICROS * (1 - 1e-13) - 0.01), most_micros))
