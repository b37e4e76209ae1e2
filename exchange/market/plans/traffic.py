"""What a publisher's logs say about the traffic to come: when it arrives, and what it fetches in the spot market."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.delivery.eligibility import Traffic
from exchange.engine.supply.forecast.clock import FLAT_HOURS, hour_shares
from exchange.engine.targeting.table import StatementTable
from exchange.errors import NotFound
from exchange.infra.clock import start_of
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import shared_counts
from exchange.market.periods.tables import Period
from exchange.market.plans.schemas import LandscapeView, LognormalView
from exchange.market.stock.publisher import publisher_stock

_PUBLISHERS_IN_MEMORY = 256


@dataclass(frozen=True)
class TrafficPattern:
    spot_cpm: Floats
    spot_impressions: Floats
    hour_shares: Floats
    """Of a day's traffic, from local midnight."""

    def landscape(self, kind: str) -> Landscape | None:
        if not (self.spot_cpm @ self.spot_impressions) > 0:
            return None
        histogram = Landscape.histogram(self.spot_cpm, self.spot_impressions)
        return Landscape.lognormal(*histogram.fit_lognormal()) if kind == "lognormal" else histogram


class TrafficPatterns:
    def __init__(self, exchange: Exchange) -> None:
        self._database, self._counts = exchange.database, shared_counts(exchange)
        self._known: Recent[tuple[str, int, str], TrafficPattern] = Recent(_PUBLISHERS_IN_MEMORY)

    def of(self, publisher: Publisher, time_zone: str = "UTC") -> TrafficPattern:
        key = publisher.id, publisher.supply_version, time_zone
        return self._known.get(key, lambda: self._learn(publisher.id, time_zone))

    def _learn(self, publisher_id: str, time_zone: str) -> TrafficPattern:
        with self._database.read() as db:
            counts = self._counts.of(db, publisher_id)
        if counts is None:
            return TrafficPattern(np.zeros(0), np.zeros(0), FLAT_HOURS)
        cells = counts.cells
        return TrafficPattern(cells.spot_cpm, cells.spot_impressions, hour_shares(cells, time_zone))


def get_landscape(exchange: Exchange, publisher_id: str) -> LandscapeView:
    with exchange.database.read() as db:
        publisher = db.get(Publisher, publisher_id)
    if publisher is None:
        raise NotFound("publisher")
    pattern = exchange.shared(TrafficPatterns).of(publisher)
    histogram = pattern.landscape("histogram")
    fit = histogram.fit_lognormal() if histogram else None
    return LandscapeView(
        prices=pattern.spot_cpm.tolist(),
        counts=pattern.spot_impressions.tolist(),
        lognormal=LognormalView(mu=fit[0], sigma=fit[1]) if fit else None,
    )


class PeriodTraffic:
    """One publisher's forecast for one period, spread over its hours."""

    def __init__(self, exchange: Exchange, publisher: Publisher, period: Period) -> None:
        stock = publisher_stock(exchange, period, publisher.id)
        self.inventory, self.spills = stock.inventory, stock.spills()
        self.floors = self.inventory.floors.for_bookings()
        days = [*period.days, period.ends_on + timedelta(1)]
        midnights = [start_of(day, period.time_zone).timestamp() for day in days]
        self.start, self.end = midnights[0], midnights[-1]
        self._moments = np.interp(np.arange(24 * len(period.days) + 1) / 24, np.arange(len(days)), midnights)
        # A day with no forecast still passes, or a booking would never see its time run out.
        daily = self.inventory.daily_expected + 1e-6 * max(float(self.inventory.daily_expected.mean()), 1)
        hourly = np.outer(daily, exchange.shared(TrafficPatterns).of(publisher, period.time_zone).hour_shares)
        self._shares = np.r_[0, hourly.cumsum()] / hourly.sum()

    def share(self, start: float, end: float) -> float:
        """The part of the period's traffic between two epoch seconds."""
        before, until = np.interp([start, end], self._moments, self._shares)
        return float(until - before)


def traffic_to_come(
    periods: Sequence[PeriodTraffic],
    moment: float,
    landscape: Landscape | None,
    flights: Iterable[tuple[float, float]] = (),
) -> Traffic:
    """Periods that overlap share their traffic, so it is cut wherever one of them or a flight starts or ends."""
    tables, starts = [], [np.zeros(0)]
    impressions: list[Floats] = [np.zeros(0)]
    edges = sorted({max(edge, moment) for span in (*((p.start, p.end) for p in periods), *flights) for edge in span})
    for start, end in pairwise(edges):
        if running := [period for period in periods if period.start <= start and end <= period.end]:
            # A publisher that declares its lots may declare less for one period than for another.
            fullest = max(running, key=lambda period: period.inventory.expected.sum() * period.share(start, end))
            tables.append(fullest.inventory.profiles)
            impressions.append(fullest.inventory.expected.astype(np.float64) * fullest.share(start, end))
            starts.append(np.full(len(tables[-1]), start))
    return Traffic(
        StatementTable.concatenate(tables),
        np.concatenate(impressions),
        landscape,
        np.concatenate(starts),
    )
