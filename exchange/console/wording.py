"""Numbers, dates and states, as people read them."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from decimal import ROUND_HALF_UP, Decimal

from exchange.engine.targeting.statements import StatementJson, WordedTerm, describe, stored_statement, worded
from exchange.infra.clock import now, today
from exchange.infra.money import from_micros, to_micros
from exchange.market.periods.schemas import CancellationTerms

NOTHING = "–"

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_TONES = {
    "good": "active accepted booked purchased running succeeded complete on_pace published in_use measured approved",
    "open": "open upcoming queued closing",
    "warn": "behind no_creative ended unfilled at_risk assumed paused pending",
    "bad": "failed cancelled ended_short rejected",
}
_TONE_OF = {state: tone for tone, states in _TONES.items() for state in states.split()}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def words(code: str) -> str:
    return capitalised(code.replace("_", " "))


def tone(state: str) -> str:
    return _TONE_OF.get(state, "quiet")


def terms(targeting: StatementJson) -> list[WordedTerm]:
    return worded(stored_statement(targeting))


def audience(targeting: StatementJson) -> str:
    return describe(stored_statement(targeting))


def joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def percent(part: Decimal) -> str:
    return f"{float(100 * part):g}%"


def count(number: float | None) -> str:
    return NOTHING if number is None else f"{number:,.0f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(part: float | None, whole: float = 1) -> str:
    """Whole percents, which say 0% and 100% only when that is exact."""
    if part is None or not whole:
        return NOTHING
    ratio = part / whole
    return "<1%" if 0 < ratio < 0.01 else f"{min(ratio, 0.99) if ratio < 1 else ratio:.0%}"


def symbol(currency: str) -> str:
    return _SYMBOLS.get(currency, f"{currency}\N{NO-BREAK SPACE}")


def exact_money(amount: Decimal | None, currency: str) -> str:
    if amount is None:
        return NOTHING
    return f"{'−' if amount < 0 else ''}{symbol(currency)}{from_micros(to_micros(abs(amount))):,f}"


def money(amount: Decimal | float | None, currency: str) -> str:
    cents = None if amount is None else Decimal(amount).quantize(Decimal("0.01"), ROUND_HALF_UP)
    return exact_money(cents, currency)


def short_day(day: date) -> str:
    return f"{day.day} {day:%b}"


def day(value: date | None) -> str:
    return NOTHING if value is None else f"{short_day(value)} {value.year}"


def days(first: date | None, last: date | None) -> str:
    if first is None or last is None or first == last:
        return day(first)
    return f"{short_day(first) if first.year == last.year else day(first)} – {day(last)}"


def cancellation(stated: CancellationTerms, time_zone: str) -> str:
    """As they stand today, for either side to read."""
    is_free = stated.free_until is not None and today(time_zone) <= stated.free_until
    if is_free:
        first = f"Cancelling is free until the end of {day(stated.free_until)}. After that,"
    else:
        first = f"Free cancelling ended on {day(stated.free_until)}. Now" if stated.free_until else "Once it is signed,"
    if stated.share is None:
        return f"{first} only the exchange's admin can cancel."
    if not stated.share:
        return "Cancelling is free at any time. What was delivered is billed."
    return (
        f"{first} cancelling costs {percent(stated.share)} of the price of what is undelivered. "
        "The same share is owed for impressions left unused by pausing or by giving no creative."
    )


def moment(value: datetime | None) -> str:
    return NOTHING if value is None else f"{day(value.astimezone(UTC))}, {value.astimezone(UTC):%H:%M} UTC"


def relative(value: datetime) -> str:
    seconds = (value - now()).total_seconds()
    for unit, size, least in ("day", 86_400, 2), ("hour", 3_600, 2), ("minute", 60, 1):
        if abs(seconds) >= least * size:
            span = counted(int(abs(seconds) // size), unit)
            return f"in {span}" if seconds > 0 else f"{span} ago"
    return "in under a minute" if seconds > 0 else "just now"
