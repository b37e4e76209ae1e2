"""The time now, and where a local day begins."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo


def now() -> datetime:
    return datetime.now(UTC)


def today(time_zone: str) -> date:
    return now().astimezone(ZoneInfo(time_zone)).date()


def start_of(day: date, time_zone: str) -> datetime:
    """The first instant of a local day, also where a clock change skips or repeats midnight."""
    return datetime.combine(day, time(), ZoneInfo(time_zone)).astimezone(UTC)


def end_of(day: date, time_zone: str) -> datetime:
    """The first instant after a local day."""
    return start_of(day + timedelta(1), time_zone)


def elapsed_share(start: datetime, end: datetime, moment: datetime) -> float:
    return min(1.0, max(0.0, (moment - start) / (end - start))) if start < end else 1.0
