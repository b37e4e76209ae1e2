"""Numbers, dates and the API's words, as people read them."""

import re
from datetime import UTC, date, datetime
from decimal import ROUND_HALF_UP, Decimal

from exchange.engine.targeting.statements import StatementJson, describe, parse_statement
from exchange.infra.clock import now
from exchange.infra.money import from_micros, to_micros
from exchange.market.events.schemas import EventView

NOTHING = "–"

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_API_WORDS = {
    "your max_cpm": "your highest average CPM",
    "than max_total": "than the most that the contract can cost",
    "Send early: true to end it now": "Tick the box to end it now",
    "send allow_overlap=true": "tick “This is further traffic”",
    "see `time_column`": "name the date column if it has one",
    "declare expected_impressions": "declare lots that expect more than they guarantee",
    "from starts_on to": "from the first day to",
    "at least `impressions`": "at least the guaranteed impressions",
    "needs either markup or image_url": "needs an image address or HTML, and not both",
    " when kind is exponential, which takes first_cpm, halved_at": "",
    " when kind is logarithmic, which takes first_cpm, halved_at": "",
}
_FAULTS = [
    (r"Field required|is required", "Fill this in"),
    (r"Input should be a valid integer.*", "Enter a whole number"),
    (r"Input should be a valid (decimal|number).*", "Enter a number, such as 4.50"),
    (r"Input should be a valid date.*", "Enter a date"),
    (r"Input should be a valid URL.*|URL scheme should be.*", "Enter an address that begins with https://"),
    (r"List should have at least 1 item.*", "Fill in at least one"),
    (r"entries \d+ and \d+ have the same targeting", "Two lines have the same audience. Join them into one"),
    (r"Input should be greater than or equal to (.*)", r"Must be at least \1"),
    (r"Input should be less than or equal to (.*)", r"Must be at most \1"),
    (r"String should match pattern.*", "Holds characters that are not allowed here"),
    (r"(?:Input|String|List) should (.*?)(?: after validation.*)?", r"Must \1"),
    (r"((?:is|are|has|have|needs|repeats|cost|value) .*)", r"This \1"),
]
_AMOUNT = re.compile(r"(offer of|contract for|billed|at most) (\d{1,12}\.\d{2,6})")
_TONES = {
    "good": "active accepted booked purchased running succeeded complete on_pace published in_use measured",
    "open": "open upcoming queued closing",
    "warn": "behind no_creative ended unfilled at_risk assumed",
    "bad": "failed cancelled ended_short",
}
_TONE_OF = {state: tone for tone, states in _TONES.items() for state in states.split()}


def plain(text: str) -> str:
    """A message written for the API's callers, in the console's words."""
    text = re.sub(r" \(rho [-\d.]+\)", "", text)
    for api_words, words in _API_WORDS.items():
        text = text.replace(api_words, words)
    return text


def event_text(event: EventView, currency: str) -> str:
    """Its message, with the bare amounts in it written as money. A cancellation's is the admin's own words."""
    if event.kind == "contract_cancelled":
        return event.message
    return _AMOUNT.sub(lambda found: f"{found[1]} {money(Decimal(found[2]), currency)}", event.message)


def plain_fault(detail: str) -> str:
    """A sentence to stand beside a field."""
    text = plain(detail)
    for pattern, words in _FAULTS:
        if match := re.fullmatch(pattern, text):
            text = re.sub(r"^This (?=are|have|cost|value)", "These ", match.expand(words))
            break
    return f"{capitalised(text).rstrip('.')}."


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def words(code: str) -> str:
    return capitalised(code.replace("_", " "))


def tone(state: str) -> str:
    return _TONE_OF.get(state, "quiet")


def audience(targeting: StatementJson) -> str:
    return describe(parse_statement(targeting))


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


def moment(value: datetime | None) -> str:
    return NOTHING if value is None else f"{day(value.astimezone(UTC))}, {value.astimezone(UTC):%H:%M} UTC"


def relative(value: datetime) -> str:
    seconds = (value - now()).total_seconds()
    for unit, size, least in ("day", 86_400, 2), ("hour", 3_600, 2), ("minute", 60, 1):
        if abs(seconds) >= least * size:
            span = counted(int(abs(seconds) // size), unit)
            return f"in {span}" if seconds > 0 else f"{span} ago"
    return "in under a minute" if seconds > 0 else "just now"
