"""Decide impressions in your own process, from a plan downloaded from the exchange.

plan = DeliveryPlan.load("plan.json")
decision = plan.decide({"state": "mi", "device": "phone"})
"""

import time
from collections.abc import Iterable, Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from random import Random
from typing import NamedTuple

import orjson

from exchange.engine.delivery.decider import Decider
from exchange.engine.delivery.plan import read_plan
from exchange.engine.targeting.statements import ANY, Statement, all_of, fold, parse_statement
from exchange.errors import InvalidInput
from exchange.logs.vocabulary import MISSING

__all__ = ["DeliveryPlan", "LocalDecision"]


class LocalDecision(NamedTuple):
    booking_id: str
    rate: float
    """How much the impression counts: 1, unless it lacks an attribute that the contract lets be unknown."""


class DeliveryPlan:
    """Attributes are named as in the publisher's inventory. One that is None, empty or like `n/a` is unknown.

    A booking gets impressions only within its flight. `at` is the impression's time in epoch seconds, by default now.
    """

    def __init__(self, document: Mapping[str, object], *, seed: int | None = None) -> None:
        """`document` is the parsed plan file. A `seed` makes the decisions repeatable."""
        self._decider = Decider(read_plan(document), Random(seed))
        self._stopped = 0
        plan = self._decider.plan
        targetings = [*(b.targeting for b in plan.bookings), *(t for floors in plan.floors for t in floors.targetings)]
        self._unknown = MISSING - {"na", *(value for targeting in targetings for _, value, _ in targeting.mentions)}
        self._remembered = lru_cache(1 << 16)(self._stated)

    @classmethod
    def load(cls, path: str | PathLike[str], *, seed: int | None = None) -> "DeliveryPlan":
        try:
            return cls(orjson.loads(Path(path).read_bytes()), seed=seed)
        except orjson.JSONDecodeError as error:
            raise InvalidInput(f"is not valid JSON: {error}", str(path)) from None

    def decide(self, attributes: Mapping[str, object], *, at: float | None = None) -> LocalDecision | None:
        """The booking that gets this impression, or None to leave it to the spot market."""
        pick = self._decider.pick(self._impression(attributes), self._among(at))
        return LocalDecision(pick.booking.id, pick.rate) if pick else None

    def shares(self, attributes: Mapping[str, object], *, at: float | None = None) -> dict[str, float]:
        """The chance that `decide` gives this impression to each booking."""
        return self._decider.shares(self._impression(attributes), self._among(at))

    def stop(self, booking_ids: Iterable[str]) -> None:
        """Give nothing more to these bookings, for example because they have reached their goals."""
        self._stopped |= self._decider.set_of([booking_ids] if isinstance(booking_ids, str) else booking_ids)

    def _among(self, at: float | None) -> int:
        return self._decider.running_at(time.time() if at is None else at) & ~self._stopped

    def _impression(self, attributes: Mapping[str, object]) -> Statement:
        remembered, stated = self._remembered, self._stated
        parts = [(remembered if type(value) is str else stated)(name, value) for name, value in attributes.items()]
        return self._decider.plan.read(all_of(parts))

    def _stated(self, name: str, value: object) -> Statement:
        unknown = value is None or value == [] or (isinstance(value, str) and fold(value) in self._unknown)
        return ANY if unknown else parse_statement({name: value}, "attributes")
