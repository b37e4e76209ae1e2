"""One publisher's stock for one period: by profile for availability, and by lot for clearing."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np

from exchange.engine.arrays import Floats, Ints, pack, unpack
from exchange.engine.floors import Floors
from exchange.engine.groups import maxima, sums, whole_sums
from exchange.engine.supply.trees.tree import TreeNode
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.statements import Statement, statement_from_key, statement_key
from exchange.engine.targeting.table import StatementTable
from exchange.market.inventory.floors import read_floors, stored_floors
from exchange.market.inventory.schemas import Scenario

_FORMAT = 5


@dataclass(frozen=True, eq=False)
class Inventory:
    source: Literal["logs", "declared", "none"]
    supply_version: int
    goods_digest: str
    """Names the goods for which the tree was learned."""
    warnings: list[str]

    profiles: StatementTable
    guaranteed: Ints
    expected: Ints
    floors: Floors
    floor_micros: Ints
    spot_cpm: Floats
    leaf: Ints
    """Each profile's position in `lots`."""

    lots: list[Statement]
    nodes: list[TreeNode]

    daily_low: Floats
    daily_expected: Floats
    daily_high: Floats
    hour_shares: Floats

    made_from: str = ""
    """Names the logs and settings behind a forecast."""

    def traffic(self, scenario: Scenario) -> Ints:
        """By profile. Low is what is guaranteed, and high is as far above the forecast as that is below it."""
        return {"low": self.guaranteed, "expected": self.expected, "high": 2 * self.expected - self.guaranteed}[
            scenario
        ]

    def by_lot(self, impressions: Ints) -> Ints:
        return whole_sums(self.leaf, impressions, len(self.lots))

    @cached_property
    def lot_floor_micros(self) -> Ints:
        return maxima(self.leaf, self.floor_micros, len(self.lots), 0)

    @cached_property
    def lot_spot_cpm(self) -> Floats:
        """The mean spot price of each lot, or 0 where the logs show none."""
        weights = np.where(np.isnan(self.spot_cpm), 0, self.expected)
        earned = sums(self.leaf, np.nan_to_num(self.spot_cpm) * weights, len(self.lots))
        return earned / np.maximum(self.by_lot(weights), 1)

    def to_bytes(self) -> bytes:
        values = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name not in ("profiles", "floors")
        }
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        header = {name: value for name, value in values.items() if name not in arrays}
        header |= {"format": _FORMAT, "lots": list(map(statement_key, self.lots)), "floors": stored_floors(self.floors)}
        return pack(header, arrays | self.profiles.to_arrays())

    @classmethod
    def from_bytes(cls, data: bytes, lexicon: Lexicon) -> "Inventory | None":
        """None for another version's format, whose inventory is then learned again."""
        header, arrays = unpack(data)
        if header["format"] != _FORMAT:
            return None
        values: dict[str, Any] = {**header, **arrays, "profiles": StatementTable.from_arrays(arrays).read_with(lexicon)}
        values["floors"] = read_floors(header["floors"], lexicon)
        values["lots"] = list(map(statement_from_key, header["lots"]))
        return cls(**{field.name: values[field.name] for field in fields(cls)})
