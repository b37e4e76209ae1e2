"""The console's charts. Each is drawn twice, so that its text is full size on a phone too."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import accumulate
from typing import Any
from zoneinfo import ZoneInfo

from markupsafe import Markup

from exchange.charts.axes import Axis, short_number
from exchange.charts.bars import bar_chart
from exchange.charts.frame import Series
from exchange.charts.lines import line_chart
from exchange.console.wording import audience, days, money, short_day, symbol
from exchange.infra.clock import now
from exchange.market.clearings.schemas import GoodView
from exchange.market.contingent.schemas import ContingentTerms
from exchange.market.guaranteed.schemas import BookingView
from exchange.market.inventory.schemas import DayForecast
from exchange.market.periods.schemas import PeriodView
from exchange.market.prices.history import PastCard
from exchange.market.reports.schemas import PacingReport
from exchange.market.reports.totals import Totals

_HALF_WIDTH, FULL_WIDTH, _PHONE_WIDTH = 520, 1_080, 330
_PERIODS_CHARTED = 8
_GOODS_CHARTED = 6
_DAYS = Axis(format=lambda ordinal: short_day(date.fromordinal(int(ordinal))))
_IMPRESSIONS = Axis("Impressions", include=(0,))


def _figure(draw: Callable[[int], str], width: int = _HALF_WIDTH) -> Markup:
    # The chart functions escape all text that they are given.
    return Markup(f'<div class="on-desk">{draw(width)}</div><div class="on-phone">{draw(_PHONE_WIDTH)}</div>')


def _floats(amounts: Sequence[Decimal | None]) -> list[float]:
    return [math.nan if amount is None else float(amount) for amount in amounts]


def _amounts(currency: str) -> Axis:
    return Axis(format=lambda amount: symbol(currency) + short_number(float(f"{amount:.3g}")), include=(0,))


def forecast(days: Sequence[DayForecast], width: int = _HALF_WIDTH) -> Markup:
    band = Series("Expected", [d.expected for d in days], [d.low for d in days], [d.high for d in days])
    y_axis = replace(_IMPRESSIONS, label="Impressions a day, and their likely range")
    return _figure(partial(line_chart, "Forecast", [d.day.toordinal() for d in days], [band], _DAYS, y_axis), width)


def pacing(bookings: Sequence[tuple[BookingView, PacingReport]], width: int = _HALF_WIDTH) -> Markup:
    """Bookings of one period, added up. Today's point stands at this moment, and the even pace runs on to the goal."""
    delivered: Counter[int] = Counter()
    even: Counter[int] = Counter()
    for day in (day for _, report in bookings for day in report.days):
        delivered[day.day.toordinal()] += day.delivered
        even[day.day.toordinal()] += day.even_impressions
    dates, first = sorted(even), bookings[0][0]
    local, end = now().astimezone(ZoneInfo(first.time_zone)), first.ends_on.toordinal() + 1
    this_moment = local.toordinal() + (60 * local.hour + local.minute + 0.5) / 1_440
    due_by_now = sum(report.even_impressions for _, report in bookings)
    x = [dates[0], *(min(day + 1, this_moment) for day in dates)]
    done: list[float] = [0, *accumulate(delivered[day] for day in dates)]
    due = [0, *(min(total, due_by_now) for total in accumulate(even[day] for day in dates))]
    if x[-1] < end and first.state == "booked":
        x, done, due = [*x, end], [*done, math.nan], [*due, sum(booking.impressions for booking, _ in bookings)]
    series = [Series("Delivered", done), Series("Even pace", due)]
    return _figure(partial(line_chart, "Delivery so far", x, series, _DAYS, _IMPRESSIONS), width)


def money_by_period(
    title: str, closed_name: str, periods: Sequence[PeriodView], totals: Mapping[str, Totals], currency: str
) -> Markup:
    """`periods` come latest first."""
    shown = [period for period in periods if totals[period.id].booked or totals[period.id].closed][:_PERIODS_CHARTED]
    shown.reverse()
    series = [
        Series("Booked", _floats([totals[period.id].booked for period in shown]), backdrop=True),
        Series(closed_name, _floats([totals[period.id].closed or None for period in shown])),
    ]
    starts = [short_day(period.starts_on) for period in shown]
    y_axis = replace(_amounts(currency), label="By each period's first day")
    return _figure(partial(bar_chart, title, starts, series, y_axis))


def price_history(
    cards: Sequence[PastCard], prices: Mapping[str, Sequence[Decimal | None]], currency: str, width: int = _HALF_WIDTH
) -> Markup:
    def card_name(position: float) -> str:
        card = cards[min(max(round(position), 0), len(cards) - 1)]
        return short_day(card.starts_on) + (f" v{card.version}" if card.version > 1 else "")

    series = [Series(name, _floats(history)) for name, history in prices.items()]
    x_axis = Axis("Rate cards, by their period's first day", card_name)
    y_axis = Axis("CPM", lambda cpm: money(cpm, currency), include=(0,))
    return _figure(partial(line_chart, "Posted prices", range(len(cards)), series, x_axis, y_axis), width)


def sparkline(history: Sequence[Decimal | None]) -> str:
    """The points of a line in a box of 80 by 20, or nothing when there is no line to draw."""
    points = [(position, float(cpm)) for position, cpm in enumerate(history) if cpm is not None]
    if len(points) < 2:
        return ""
    low, high = min(cpm for _, cpm in points), max(cpm for _, cpm in points)
    # A move of a cent must not look like a crash.
    middle, span = (low + high) / 2, max(high - low, 0.2 * high)
    return " ".join(
        f"{2 + 76 * at / (len(history) - 1):.1f},{10 - 16 * (cpm - middle) / span:.1f}" for at, cpm in points
    )


def demand_and_supply(goods: Sequence[GoodView]) -> Markup:
    shown = goods[:_GOODS_CHARTED]
    series = [
        Series("Demanded", [good.demanded for good in shown]),
        Series("Supplied", [good.supplied for good in shown]),
        Series("All matching stock", [good.matched for good in shown], backdrop=True),
    ]
    names = [audience(g.targeting) + (f", {days(g.starts_on, g.ends_on)}" if g.starts_on else "") for g in shown]
    y_axis = replace(_IMPRESSIONS, label="Impressions of the most wanted audiences")
    return _figure(partial(bar_chart, "Demand against supply", names, series, y_axis), FULL_WIDTH)


def convergence(trace: Sequence[Mapping[str, Any]]) -> Markup:
    series = [Series("Imbalance", [max(point["imbalance"], 1e-16) for point in trace])]
    y_axis = Axis("Share of all money out of balance", lambda share: f"{share:g}".replace("e-0", "e-"), log=True)
    steps = [point["iteration"] for point in trace]
    return _figure(partial(line_chart, "Convergence", steps, series, Axis("Step"), y_axis))


def quantity_curve(terms: ContingentTerms) -> Markup:
    return _against_supply(
        "What you receive", terms, [Series("You", [o.impressions for o in terms.curve])], _IMPRESSIONS
    )


def payment_curve(terms: ContingentTerms, currency: str) -> Markup:
    series = [
        Series("You pay", _floats([outcome.payment for outcome in terms.curve])),
        Series("Worth to you", _floats([outcome.value for outcome in terms.curve])),
    ]
    return _against_supply("What you pay", terms, series, _amounts(currency))


def _against_supply(title: str, terms: ContingentTerms, series: Sequence[Series], y_axis: Axis) -> Markup:
    supply = [outcome.supply for outcome in terms.curve]
    return _figure(partial(line_chart, title, supply, series, Axis("Matching traffic that comes"), y_axis))
