"""A booking may have needed the days that its buyer lost more than its others, which were sold as others' flights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from exchange.engine.floors import ANY_FLOOR
from exchange.engine.stock.period import PeriodStock
from exchange.engine.stock.rows import StockRows
from exchange.engine.targeting.scope import Flight, during
from exchange.engine.targeting.statements import ANY
from exchange.infra.money import net_cpm_micros
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import Booking
from exchange.market.periods.tables import Period
from exchange.market.stock.publisher import cuts_of, publisher_stock


def most_without_lost_days(
    exchange: Exchange, period: Period, lost_days: Mapping[Booking, Sequence[date]]
) -> dict[Booking, int]:
    """For each booking, its goal less what fitted with those days and does not fit without them."""
    by_publisher = defaultdict(list)
    for booking in lost_days:
        by_publisher[booking.publisher_id].append(booking)
    most = {}
    for publisher_id, bookings in by_publisher.items():
        stock, own = publisher_stock(exchange, period, publisher_id), {booking.id for booking in bookings}
        others = replace(stock, rows=[row for row in stock.rows if row.booking_id not in own]).whole_period
        profiles = stock.inventory.profiles
        flights = {flight for b in bookings for flight in (b.flight, *_runs(lost_days[b]))}
        rows = StockRows(profiles, [len(profiles)], [publisher_id], (period.flight,))
        rows = rows.cut_for(during(ANY, flight) for flight in flights)
        left = PeriodStock([others], rows, cuts_of(period, rows))
        for booking in bookings:
            is_lost = np.repeat([span.starts_on in lost_days[booking] for span in rows.spans], len(profiles))
            target, pays = during(booking.targeting, booking.flight), net_cpm_micros(booking.cpm_micros, period.fee_ppm)
            with_them, without_them = (
                min(booking.impressions, placed.availability(target, pays).available)
                for placed in (left, left.asking(np.where(is_lost, ANY_FLOOR, left.floor_micros)))
            )
            most[booking] = booking.impressions - (with_them - without_them)
    return most


def _runs(days: Sequence[date]) -> list[Flight]:
    runs = [list(run) for _, run in groupby(enumerate(days), lambda entry: entry[1] - timedelta(entry[0]))]
    return [Flight(run[0][1], run[-1][1]) for run in runs]
