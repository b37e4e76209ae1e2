"""Days and cancellation terms, in words for a table."""

from datetime import date
from decimal import Decimal

from exchange.market.guaranteed.schemas import SoldLine
from exchange.market.periods.schemas import CancellationTerms, PeriodView


def flight(starts_on: date | None, ends_on: date | None) -> str | None:
    if starts_on and ends_on:
        return str(starts_on) if starts_on == ends_on else f"{starts_on} to {ends_on}"
    return f"from {starts_on}" if starts_on else f"until {ends_on}" if ends_on else None


def days_sold(line: SoldLine) -> str | None:
    if len(line.flights) > 1:
        return "; ".join(f"{flight(part.starts_on, part.ends_on)} ({part.impressions:,})" for part in line.flights)
    only = line.flights[0] if line.flights else line
    return flight(only.starts_on, only.ends_on)


def cancellation_terms(terms: CancellationTerms) -> str:
    return _terms(terms.free_until, terms.share)


def period_cancellation_terms(period: PeriodView) -> str:
    days = period.cancellation_days
    until = None if days is None else f"{days} days before a flight" if days > 1 else "the day before a flight"
    return _terms(until, period.cancellation_share)


def _terms(free_until: date | str | None, share: Decimal | None) -> str:
    late = "only what is at risk"
    if share is not None:
        late = f"{(100 * share).normalize():f}% of what is cancelled or left unused"
    return f"free until {free_until}, then {late}" if free_until else late
