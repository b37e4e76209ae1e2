"""A booking is not due evenly where others' flights crowd some of its days. It may have needed those that it lost."""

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
from exchange.infra.clock import now
from exchange.infra.money import net_cpm_micros
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import Booking
from exchange.market.periods.tables import Period
from exchange.market.stock.publisher import ClaimRow, PublisherStock, cuts_of, publisher_stock


def most_without_lost_days(
    exchange: Exchange, period: Period, owed: Mapping[Booking, int], lost_days: Mapping[Booking, Sequence[date]]
) -> dict[Booking, int]:
    """For each booking that has `lost_days`, its goal less what fits only with them."""
    by_publisher = defaultdict(list)
    for booking in owed:
        by_publisher[booking.publisher_id].append(booking)
    most: dict[Booking, int] = {}
    for publisher_id, bookings in by_publisher.items():
        losing = [booking for booking in bookings if booking in lost_days]
        if not losing or len({booking.flight for booking in bookings}) == 1:
            continue
        # The traffic that should have come, whatever its record lets it sell.
        stock = replace(publisher_stock(exchange, period, publisher_id), scenario="expected")
        elsewhere = [row for row in stock.rows if row.period_id != period.id]
        for length in {booking.flight.length for booking in losing}:
            first = [b for b in bookings if owed[b] and (b not in lost_days or b.flight.length < length)]
            others = replace(stock, rows=[*elsewhere, *(_as_owed(period, b, owed[b]) for b in first)])
            most |= _most(others, {b: lost_days[b] for b in losing if b.flight.length == length})
    return most


def _as_owed(period: Period, booking: Booking, impressions: int) -> ClaimRow:
    last_day = max(min(booking.ends_on, period.day_of(booking.cancelled_at or now())), booking.starts_on)
    terms = {
        name: getattr(booking, name)
        for name in ("offer_id", "period_id", "targeting", "cpm_micros", "starts_on", "starts_at", "good")
    }
    return ClaimRow(booking_id=booking.id, impressions=impressions, ends_on=last_day, advertiser_id="", **terms)


def _most(others: PublisherStock, lost_days: Mapping[Booking, Sequence[date]]) -> dict[Booking, int]:
    period, profiles, most = others.period, others.inventory.profiles, {}
    flights = {flight for booking, days in lost_days.items() for flight in (booking.flight, *_runs(days))}
    rows = StockRows(profiles, [len(profiles)], [others.publisher.id], (period.flight,))
    rows = rows.cut_for(during(ANY, flight) for flight in flights)
    left = PeriodStock([others.whole_period], rows, cuts_of(period, rows))
    for booking, days in lost_days.items():
        is_lost = np.repeat([span.starts_on in days for span in rows.spans], len(profiles))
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
