"""Choosing a contingent contract for one impression. Nothing here touches the database."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exchange.engine.contingent.dispatch import Dispatcher, supply_to_come
from exchange.engine.contingent.solution import Solution
from exchange.engine.floors import Floors
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import Statement
from exchange.infra.money import gross_floor_micros
from exchange.limits import MICROS
from exchange.market.contingent.bids import Bids, Category, per_impression
from exchange.market.contingent.realised import RealisedSale

Deliveries = Counter[tuple[int, Category]]
"""Impressions by agent and category."""

_NOTICE_WAIT_SECONDS = 30


class ContingentPick(NamedTuple):
    contract_id: str
    campaign_id: str
    detail: str
    """The buyer's set and the impression's category. It comes back, sealed, with the billing notice."""


class ClosedSale:
    """What no longer changes once a sale has closed, and what this process carries from one plan to the next."""

    def __init__(
        self, bids: Bids, campaign_ids: Sequence[str], floors: Floors, fee_ppm: int, forecast: dict[Category, float]
    ) -> None:
        self.bids, self.campaign_ids, self.forecast = bids, campaign_ids, forecast
        self._floors, self._fee_ppm = floors, fee_ppm
        self.targetings = (*bids.targetings, *floors.targetings)
        self.last_plan: Solution | None = None
        self.last_categories: list[Category] = []
        self.read_with(floors.lexicon)
        self.served: Deliveries = Counter()
        self._checkpoints: deque[tuple[float, Deliveries, Deliveries]] = deque(maxlen=2)

    def read_with(self, lexicon: Lexicon) -> None:
        """Impressions come as this lexicon reads them."""
        self.lexicon, self._floors = lexicon, replace(self._floors, lexicon=lexicon)
        self._matcher = Matcher([lexicon.of_target(targeting) for targeting in self.bids.targetings])
        self._items: dict[int, int] = {}

    def with_ads_in_flight(self, delivered: Deliveries, served: Deliveries) -> Deliveries:
        """Notices lag, so ads that this process has just served count too. After a minute only notices do."""
        moment = time.monotonic()
        if self._checkpoints and moment - self._checkpoints[-1][0] > 2 * _NOTICE_WAIT_SECONDS:
            self._checkpoints.clear()
        if not self._checkpoints or moment - self._checkpoints[-1][0] > _NOTICE_WAIT_SECONDS:
            self._checkpoints.append((moment, delivered, served))
        _, delivered_then, served_then = self._checkpoints[0]
        return delivered | (delivered_then + (served - served_then))

    def floor_micros(self, impression: Statement) -> int:
        return gross_floor_micros(self._floors.of_impression(impression), self._fee_ppm)

    def items(self, impression: Statement) -> int:
        """The bits of the items that an impression satisfies."""
        matched = self._matcher.match(impression)[0]
        if (items := self._items.get(matched)) is None:
            items = self._items[matched] = sum(1 << item for item in self._matcher.positions(matched).tolist())
        return items


class SaleDispatcher:
    """Follows one plan, which is made from what the sale has realised and replaced within seconds."""

    def __init__(
        self,
        sale: ClosedSale,
        realised: RealisedSale,
        forecast_share: float,
        elapsed: float,
        tally: Callable[[Category, int | None], None],
        absent: Collection[int] = (),
    ) -> None:
        """`forecast_share` is the part of the sale's forecast that falls after counting began.

        `tally` counts an impression, and the agent for which it is set aside: one that is `absent` or has no contract.
        """
        self._sale, self._tally = sale, tally
        self.targetings = sale.targetings
        self.campaign_ids = frozenset(sale.campaign_ids[buyer] for buyer in realised.active)
        self._contract_ids = {buyer: realised.contracts[buyer].id for buyer in realised.active if buyer not in absent}
        self._planned_after: Deliveries | None = sale.served.copy()
        agents = sale.bids.problem([Category(0, 0)], np.zeros(1))
        held = sale.bids.units(
            agents, sale.with_ads_in_flight(realised.delivered + realised.set_aside, self._planned_after)
        )

        sharing = realised.rivals if realised.keeps_rivals else realised.active
        self._max_totals = dict.fromkeys(realised.rivals, 0.0) | {
            b: (realised.rivals[b] - 0.5) / MICROS for b in sharing
        }
        values = agents.by_buyer(agents.curves.value(held))
        self._room = {buyer: most - values[buyer] for buyer, most in self._max_totals.items()}
        """At least this much value can be served to each buyer before its contract is full."""
        self._most_per_unit = np.exp(agents.curves.log_marginal(held)).tolist()

        # Traffic to come will lack the items of those with no room, so it is planned without them.
        gone = sum(sale.bids.items_of_buyer[buyer] for buyer, room in self._room.items() if room <= 0)
        forecast, seen = _without_items(sale.forecast, gone), _without_items(realised.supply, gone)
        categories = list(dict.fromkeys([*forecast, *sorted(seen)]))
        self._column = {category: position for position, category in enumerate(categories)}
        expected, come = (np.array([sizes.get(category, 0.0) for category in categories]) for sizes in (forecast, seen))
        problem = sale.bids.problem(categories, supply_to_come(forecast_share * expected, come, elapsed))
        problem = problem.without([buyer for buyer in range(problem.buyers) if self._room.get(buyer, 0) <= 0])
        start = sale.last_plan if sale.last_categories == categories else None
        self._dispatcher = Dispatcher(problem, held, start, seed=None)
        sale.last_plan, sale.last_categories = self._dispatcher.plan, categories

    def pick(self, impression: Statement, can_show: Callable[[str], bool]) -> ContingentPick | None:
        """`can_show` says whether a campaign has a creative that fits. This runs on the event loop."""
        sale, bids = self._sale, self._sale.bids
        if self._planned_after is not None:
            self._catch_up(sale.served - self._planned_after)
        items = sale.items(impression)
        # A buyer that cannot take the impression is no rival for it, so it must not raise what others pay for it.
        for buyer, room in self._room.items():
            if items & bids.items_of_buyer[buyer] and (
                room <= 0 or (buyer in self._contract_ids and not can_show(sale.campaign_ids[buyer]))
            ):
                items &= ~bids.items_of_buyer[buyer]
        category = Category(sale.floor_micros(impression), items)
        column = self._column.get(category)
        agent = self._dispatch_unforeseen(category) if column is None else self._dispatcher.dispatch(column)
        if agent is None or agent == len(bids.owner):
            self._tally(category, None)
            return None
        sale.served[agent, category] += 1
        self._use_room(agent, bids.coefficients(items)[agent])
        buyer = int(bids.owner[agent])
        self._tally(category, None if buyer in self._contract_ids else agent)
        if buyer not in self._contract_ids:
            return None
        detail = f"{agent - bids.first_agent[buyer]}.{category.key}"
        return ContingentPick(self._contract_ids[buyer], sale.campaign_ids[buyer], detail)

    def _catch_up(self, missed: Deliveries) -> None:
        """Count what the last plan served while this one was being made."""
        self._planned_after = None
        for agent, category in missed.elements():
            coefficient = self._sale.bids.coefficients(category.items)[agent]
            self._dispatcher.record(self._column.get(category), agent, coefficient)
            self._use_room(agent, coefficient)

    def _use_room(self, agent: int, units: float) -> None:
        buyer = int(self._sale.bids.owner[agent])
        self._room[buyer] -= self._most_per_unit[agent] * units
        if self._room[buyer] <= 0:
            problem = self._dispatcher.problem
            value = problem.by_buyer(problem.curves.value(self._dispatcher.units))[buyer]
            self._room[buyer] = self._max_totals[buyer] - value

    def _dispatch_unforeseen(self, category: Category) -> int | None:
        bids = self._sale.bids
        bidders = {a: c for a, c in bids.coefficients(category.items).items() if bids.owner[a] in self._room}
        if category.floor_micros:
            bidders[len(bids.owner)] = per_impression(category.floor_micros)
        return self._dispatcher.dispatch_unplanned(np.array(list(bidders), np.int64), np.array(list(bidders.values())))


def _without_items(impressions: Mapping[Category, float], items: int) -> dict[Category, float]:
    merged: dict[Category, float] = defaultdict(float)
    for category, size in impressions.items():
        merged[category._replace(items=category.items & ~items)] += size
    return merged
