"""Serving contingent contracts with what guaranteed bookings leave, and counting that supply."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.targeting.lexicon import USUAL
from exchange.infra.clock import elapsed_share, now
from exchange.infra.database import add_to_rows
from exchange.infra.recent import Recent
from exchange.market.contingent.bids import Bids, Category
from exchange.market.contingent.dispatch import ClosedSale, SaleDispatcher
from exchange.market.contingent.realised import read_realised
from exchange.market.contingent.sales import lock_sale, valuations_of
from exchange.market.contingent.tables import ContingentContract, RealisedSupply, Sale, SetAside
from exchange.market.core.context import Exchange
from exchange.market.creatives.tables import can_show
from exchange.market.inventory.floors import read_floors
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period

_SALES_IN_MEMORY = 1_024
# A plan is followed for this many times as long as it took to make, so that a large sale cannot crowd out requests.
_PLAN_LIFETIME_FACTOR = 30

_Counts = Counter[tuple[str, Category, int | None]]
"""By sale, category, and the agent for which they were set aside."""


@dataclass
class _Planned:
    sale: ClosedSale
    dispatcher: SaleDispatcher | None = None
    contracts: Sequence[tuple[datetime, str, str, bool]] = ()
    """When each was signed, its id, its state, and whether it has a creative."""
    stale_at: float = 0.0


class ContingentServing:
    def __init__(self, exchange: Exchange) -> None:
        self._database = exchange.database
        self._planned: Recent[str, _Planned] = Recent(_SALES_IN_MEMORY)
        self._unsaved: _Counts = Counter()
        self._counting, self._saving = threading.Lock(), threading.Lock()

    def load(self, publisher_id: str) -> SaleDispatcher | None:
        """Called outside any transaction, about once a second while the publisher has traffic."""
        with self._database.read() as db:
            closed = select(Sale, Period).join(Period).where(Sale.publisher_id == publisher_id, Sale.state == "closed")
            for sale, period in db.execute(closed).all():
                if period.state == "running":
                    return self._dispatcher(db, sale, period)
        return None

    def save_supply(self) -> None:
        """Add this process's counts to the realised supply. They stay in memory until that has committed."""
        with self._saving:
            with self._counting:
                counts = self._unsaved.copy()
            if counts:
                self._database.write(partial(_add_supply, counts))
                with self._counting:
                    self._unsaved -= counts

    def _dispatcher(self, db: Session, sale: Sale, period: Period) -> SaleDispatcher | None:
        """Plan again from what has come and been delivered so far."""
        can_run = can_show(ContingentContract)
        signed = select(ContingentContract.created_at, ContingentContract.id, ContingentContract.state, can_run)
        contracts = sorted((*row,) for row in db.execute(signed.where(ContingentContract.sale_id == sale.id)))
        if all(state != "active" for _, _, state, _ in contracts):
            return None
        planned = self._planned.get(sale.id, lambda: _Planned(_closed_sale(db, sale, period)))
        lexicon = db.get_one(Publisher, sale.publisher_id).lexicon
        if planned.sale.lexicon is not lexicon:
            planned.sale.read_with(lexicon)
        if planned.contracts == contracts and time.monotonic() < planned.stale_at:
            return planned.dispatcher
        closed, work_began = planned.sale, time.thread_time()
        assert sale.closed_at
        counted_from = max(period.starts_at, contracts[0][0])
        share = 1 - elapsed_share(max(period.starts_at, sale.closed_at), period.ends_at, counted_from)
        elapsed = elapsed_share(counted_from, period.ends_at, now())
        realised = read_realised(db, sale.id, closed.bids)
        # In a binding sale, showing nothing is the only way left to refuse.
        idle = {contract_id for _, contract_id, _, can_run in contracts if sale.binding and not can_run}
        absent = [buyer for buyer, contract in realised.contracts.items() if contract.id in idle]
        planned.dispatcher = SaleDispatcher(closed, realised, share, elapsed, partial(self._tally, sale.id), absent)
        planned.stale_at = time.monotonic() + _PLAN_LIFETIME_FACTOR * (time.thread_time() - work_began)
        planned.contracts = contracts
        return planned.dispatcher

    def _tally(self, sale_id: str, category: Category, agent: int | None) -> None:
        with self._counting:
            self._unsaved[sale_id, category, agent] += 1


def save_contingent_supply(exchange: Exchange) -> None:
    exchange.shared(ContingentServing).save_supply()


def _closed_sale(db: Session, sale: Sale, period: Period) -> ClosedSale:
    assert sale.floors is not None and sale.forecast is not None
    valuations = valuations_of(db, sale.id)
    return ClosedSale(
        Bids([valuation.sets for valuation in valuations]),
        [valuation.campaign_id for valuation in valuations],
        read_floors(sale.floors, USUAL),
        period.fee_ppm,
        {Category.from_key(key): impressions for key, impressions in sale.forecast.items()},
    )


def _add_supply(counts: _Counts, db: Session) -> None:
    sales = [lock_sale(db, sale_id) for sale_id in sorted({key[0] for key in counts})]
    unsettled = {sale.id for sale in sales if sale and sale.state == "closed"}
    supply, set_aside = Counter[tuple[str, str]](), {}
    for (sale_id, category, agent), size in counts.items():
        if sale_id in unsettled:
            supply[sale_id, category.key] += size
            if agent is not None:
                set_aside[sale_id, agent, category.key] = {"impressions": size}
    add_to_rows(db, RealisedSupply, {key: {"impressions": size} for key, size in supply.items()})
    add_to_rows(db, SetAside, set_aside)
