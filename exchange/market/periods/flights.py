"""The days that an order asks for: within one period, or split between several."""

from datetime import date, timedelta

from sqlalchemy.orm import Session

from exchange.engine.targeting.scope import Flight
from exchange.errors import InvalidInput
from exchange.infra.clock import today
from exchange.infra.money import optional_amount
from exchange.market.core.schemas import Dated
from exchange.market.periods.schemas import MAX_DAYS, CancellationTerms, PeriodView
from exchange.market.periods.service import trading_periods
from exchange.market.periods.tables import Period


def flight_in(period: Period, asked: Dated, default: Flight | None = None, where: str = "") -> Flight | None:
    """None for all that is left of the period. A day that is not given is that of `default`, or else the period's."""
    flight = flight_within(period.flight, "period", asked, where, default)
    if flight.ends_on < first_day_on_sale(period):
        raise InvalidInput(f"is over: it is {today(period.time_zone)} in {period.time_zone}", field=f"{where}ends_on")
    return None if flight.holds(Flight(first_day_on_sale(period), period.ends_on)) else flight


def flight_within(bounds: Flight, whose: str, asked: Dated, where: str, default: Flight | None = None) -> Flight:
    """The days asked for, which must be among those of a period or an order."""
    starts_on, ends_on = default or bounds
    flight = Flight(asked.starts_on or starts_on, asked.ends_on or ends_on)
    for name, day in flight._asdict().items():
        if not bounds.starts_on <= day <= bounds.ends_on:
            raise InvalidInput(f"must be one of the {whose}'s days, {bounds}", field=where + name)
    require_ordered(*flight, where)
    return flight


def require_ordered(starts_on: date | None, ends_on: date | None, where: str = "") -> None:
    if starts_on and ends_on and ends_on < starts_on:
        raise InvalidInput(f"must not be before `starts_on`, {starts_on}", field=f"{where}ends_on")


def first_day_on_sale(period: Period | PeriodView) -> date:
    return period.starts_on if period.replay else max(period.starts_on, today(period.time_zone))


def periods_for(db: Session, flight: Flight, *, purchase: bool) -> list[tuple[Period, Flight]]:
    """Each day in one period. Of several, one that sells as asked takes it, then the longest to run."""
    require_ordered(*flight)
    if flight.length > MAX_DAYS:
        raise InvalidInput(f"must be within {MAX_DAYS - 1} days of `starts_on`", field="ends_on")
    periods, mode = trading_periods(db), "continuous" if purchase else "periodic"
    parts: list[tuple[Period, Flight]] = []
    day = flight.starts_on
    while day <= flight.ends_on:
        if not (selling := [period for period in periods if first_day_on_sale(period) <= day <= period.ends_on]):
            raise InvalidInput(f"no period is selling {day}", field="ends_on" if parts else "starts_on")
        period = max(selling, key=lambda period: (period.mode == mode, min(period.ends_on, flight.ends_on)))
        parts.append((period, Flight(day, min(period.ends_on, flight.ends_on))))
        day = period.ends_on + timedelta(1)
    return parts


def shared_by_days(amount: int, flight: Flight, part: Flight) -> int:
    """The part's share of an amount that is spread over a flight. The shares of adjoining parts add up exactly."""
    before, through = (part.starts_on - flight.starts_on).days, (part.ends_on - flight.starts_on).days + 1
    first, last = (amount * min(max(days, 0), flight.length) // flight.length for days in (before, through))
    return last - first


def cancellation_terms(period: Period, starts_on: date) -> CancellationTerms:
    days = period.cancellation_days
    free_until = None if days is None else starts_on - timedelta(max(days, 1))
    return CancellationTerms(free_until=free_until, share=optional_amount(period.cancellation_ppm))


def is_free_to_cancel(period: Period, starts_on: date) -> bool:
    free_until = cancellation_terms(period, starts_on).free_until
    return free_until is not None and today(period.time_zone) <= free_until
