"""Making an inventory from a publisher's logs or declared lots. Nothing here touches the database."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.floors import NO_FLOORS, LotFloor
from exchange.engine.supply.forecast.clock import FLAT_HOURS, hour_shares
from exchange.engine.supply.trees.goods import OPENING_GOODS, common_statements
from exchange.engine.supply.trees.tree import DEFAULT_MAX_LOTS, learn_tree
from exchange.engine.targeting.scope import audience_of
from exchange.engine.targeting.statements import ANY, Statement, parse_statement, statement_key
from exchange.engine.targeting.table import StatementTable
from exchange.infra.tables import JsonRows
from exchange.limits import MICROS
from exchange.market.inventory.floors import NO_FLOOR, floors_of
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import Counts
from exchange.market.periods.tables import Period


@dataclass(frozen=True, eq=False)
class Goods:
    """What trees are learned for. With no statements, each tree is learned for its own common values."""

    statements: Sequence[Statement] = ()
    cpm: Floats | None = None
    """The last known prices, NaN where there is none. They guide a tree but do not date it."""

    @classmethod
    def of_audiences(cls, goods: Sequence[Statement], last_cpm: Mapping[Statement, float]) -> "Goods":
        """A tree tells neither days nor publishers apart."""
        cpm: dict[Statement, float] = {}
        for good in goods:
            audience = audience_of(good)
            cpm[audience] = np.fmax(cpm.get(audience, np.nan), last_cpm.get(good, np.nan))
        return cls(list(cpm), np.array(list(cpm.values()), float) if last_cpm else None)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256("\n".join(sorted(map(statement_key, self.statements))).encode()).hexdigest()


def forecast_inventory(period: Period, publisher: Publisher, counts: Counts) -> Inventory:
    """The forecast as a single lot, for `relearn` to split."""
    traffic = counts.forecaster(period.time_zone, publisher.lexicon).forecast(
        period.starts_on, period.ends_on, publisher.confidence
    )
    known = floors_of(publisher, counts)
    floors = replace(known or NO_FLOORS, lexicon=publisher.lexicon)
    profiles = publisher.labels.added_to_table(traffic.profiles).read_with(floors.lexicon)
    return Inventory(
        source="logs",
        supply_version=publisher.supply_version,
        goods_digest="",
        warnings=[*traffic.warnings, *([] if known else [NO_FLOOR])],
        profiles=profiles,
        guaranteed=traffic.guaranteed,
        expected=traffic.expected,
        floors=floors,
        floor_micros=floors.of_profiles(profiles),
        spot_cpm=traffic.spot_cpm,
        leaf=np.zeros(len(traffic.profiles), np.int64),
        lots=[ANY],
        nodes=[],
        daily_low=traffic.daily_low,
        daily_expected=traffic.daily_expected,
        daily_high=traffic.daily_high,
        hour_shares=hour_shares(counts.cells, period.time_zone),
        made_from=sources_digest(publisher, counts.log_ids),
    )


def sources_digest(publisher: Publisher, log_ids: Sequence[str]) -> str:
    sources = [publisher.confidence, publisher.max_lots, publisher.aliases, publisher.label_rows, *log_ids]
    return hashlib.sha256(repr(sources).encode()).hexdigest()


def with_present_floors(inventory: Inventory, publisher: Publisher) -> Inventory:
    """For a forecast whose sources have not changed. Its tree stands only if its floors do."""
    inventory = replace(inventory, supply_version=publisher.supply_version)
    if (floors := floors_of(publisher, None)) is None:
        return inventory
    micros = floors.of_profiles(inventory.profiles)
    return replace(
        inventory,
        floors=floors,
        floor_micros=micros,
        warnings=[warning for warning in inventory.warnings if warning != NO_FLOOR],
        goods_digest=inventory.goods_digest if np.array_equal(micros, inventory.floor_micros) else "",
    )


def relearn(inventory: Inventory, goods: Goods, max_lots: int | None) -> Inventory:
    """The same stock, in the lots that suit these goods."""
    if inventory.source != "logs":
        return replace(inventory, goods_digest=goods.digest)
    statements = goods.statements or common_statements(inventory.profiles, inventory.expected, OPENING_GOODS)
    floor_cpm = inventory.floor_micros / MICROS
    limit = max_lots or max(DEFAULT_MAX_LOTS, 2 * len(statements))
    tree = learn_tree(inventory.profiles, inventory.expected, floor_cpm, statements, goods.cpm, limit)
    return replace(inventory, goods_digest=goods.digest, leaf=tree.leaf, lots=tree.lots, nodes=list(tree.nodes))


def declared_inventory(
    period: Period, publisher: Publisher, lots: JsonRows | None, counts: Counts | None = None
) -> Inventory:
    """Lots as the publisher stated them. With None, the empty inventory of a publisher that has given nothing."""
    rows, general = lots or [], floors_of(publisher, counts)
    labels = publisher.labels
    own = [LotFloor(labels.added_to(parse_statement(lot["attributes"])), lot["floor_micros"]) for lot in rows]
    floors = replace(general or NO_FLOORS, lots=own, lexicon=publisher.lexicon)
    warnings = ["Upload a log, or declare lots, to have stock to sell."] if lots is None else []
    if general is None and any(lot.cpm_micros is None for lot in own):
        warnings.append(NO_FLOOR)
    statements = [lot.attributes for lot in floors.lots]
    guaranteed = np.array([lot["impressions"] for lot in rows], np.int64)
    expected = np.array([lot["expected_impressions"] for lot in rows], np.int64)
    per_day = np.full(len(period.days), 1 / len(period.days))
    return Inventory(
        source="none" if lots is None else "declared",
        supply_version=publisher.supply_version,
        goods_digest="",
        warnings=warnings,
        profiles=StatementTable.of(statements).read_with(floors.lexicon),
        guaranteed=guaranteed,
        expected=expected,
        floors=floors,
        floor_micros=floors.of_lots(),
        spot_cpm=np.full(len(rows), np.nan),
        leaf=np.arange(len(rows)),
        lots=statements,
        nodes=[],
        daily_low=per_day * guaranteed.sum(),
        daily_expected=per_day * expected.sum(),
        daily_high=per_day * expected.sum(),
        hour_shares=FLAT_HOURS,
    )
