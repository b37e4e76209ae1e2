"""What settling a period now would bill, and which of the figures behind that look wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

from sqlalchemy import select

from exchange.engine.targeting.statements import describe
from exchange.infra.money import cost_micros, fee_micros, from_micros
from exchange.market.accounts.tables import Account
from exchange.market.contingent.billing import prepare_bills
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.billing import bills_for
from exchange.market.guaranteed.delivery import billed_micros, delivered
from exchange.market.guaranteed.tables import Booking, Contract, Delivery
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.record import fell_short
from exchange.market.inventory.tables import Publisher
from exchange.market.ledger.entries import balances
from exchange.market.ledger.tables import LedgerTransaction
from exchange.market.periods.service import find_period
from exchange.market.settlement.schemas import Doubt, PublisherOutcome, SettlementResult
from exchange.market.settlement.shortfalls import by_publisher, shortfalls

_MAX_DOUBTS = 200
_USUAL_DISCREPANCY = 1.1
"""Two ad servers' counts of the same ads commonly differ by up to a tenth."""
_BUSIEST_DAY = 2
"""As a multiple of the day's high forecast. Declared lots say nothing of single days, so this is generous."""


def settlement_preview(exchange: Exchange, period_id: str) -> SettlementResult:
    contingent = prepare_bills(exchange, period_id)
    running = Booking.period_id == period_id, Booking.contract_id.is_not(None)
    with exchange.database.read() as db:
        period = find_period(db, period_id)
        of_sales = LedgerTransaction.contract_id.not_in(select(Contract.id).where(Contract.period_id == period_id))
        closed = balances(db, LedgerTransaction.period_id == period_id, of_sales)
        cancelled = select(Contract.id, Contract.billed_micros).where(
            Contract.period_id == period_id, Contract.state == "cancelled"
        )
        billed_then = dict(db.execute(cancelled).all())
        found = shortfalls(exchange, db, period)
        bookings, served = db.scalars(select(Booking).where(*running)).all(), delivered(db, *running)
        days = db.scalars(select(Delivery).join(Booking).where(*running)).all()
        sellers = select(Publisher, Account.name).join(Account)
        publishers = db.execute(sellers.where(Publisher.id.in_(select(Booking.publisher_id).where(*running)))).all()
    bills = bills_for(bookings, served, {shortfall.booking.id: shortfall.forfeited for shortfall in found})
    gross = [*contingent, *(micros for bill in bills.values() for micros in bill.values())]
    owed, short, fined = by_publisher(found)
    earned, penalties = Counter[str](), fined.total()
    for bill in bills.values():
        earned.update(bill)
    billed = closed["publisher"] + closed["fees"] + sum(gross) - penalties
    fees = closed["fees"] + sum(fee_micros(micros, period.fee_ppm) for micros in gross)

    days_of: dict[str, list[Delivery]] = defaultdict(list)
    for day in days:
        days_of[day.booking_id].append(day)
    sold: dict[str, list[tuple[Booking, list[Delivery]]]] = defaultdict(list)
    for booking in bookings:
        sold[booking.publisher_id].append((booking, days_of[booking.id]))
    late = {name: bills[name].total() - (micros or 0) for name, micros in billed_then.items()}
    doubts = list(_late_doubts(bookings, served, late))
    for publisher, name in publishers:
        high = exchange.shared(Inventories).current(period, publisher).daily_high.tolist()
        doubts += _doubts(name, sold[publisher.id], served, dict(zip(period.days, high, strict=True)))
    return SettlementResult(
        period_id=period_id,
        billed=from_micros(billed),
        paid_to_publishers=from_micros(billed - fees),
        fees=from_micros(fees),
        penalties=from_micros(penalties),
        dry_run=True,
        doubts=sorted(doubts, key=lambda doubt: (-doubt.amount, doubt.booking_id))[:_MAX_DOUBTS],
        publishers=[
            PublisherOutcome(
                publisher_id=publisher.id,
                publisher=name,
                billed=from_micros(earned[publisher.id]),
                penalty=from_micros(fined[publisher.id]),
                owed_impressions=owed[publisher.id],
                short_impressions=short[publisher.id],
                limited=fell_short(owed[publisher.id], short[publisher.id]),
            )
            for publisher, name in sorted(publishers, key=lambda row: (row[1], row[0].id))
        ],
    )


def _late_doubts(bookings: Sequence[Booking], served: Counter[str], late_micros: dict[str, int]) -> Iterator[Doubt]:
    """One for each cancelled contract whose bill has grown, on the booking that delivered most."""
    for booking in sorted(bookings, key=lambda booking: -served[booking.id]):
        if (micros := late_micros.pop(booking.contract_id or "", 0)) > 0:
            detail = "Delivery was recorded after this booking's contract was cancelled."
            about = {"booking_id": booking.id, "publisher_id": booking.publisher_id}
            yield Doubt(kind="after_cancellation", day=None, amount=from_micros(micros), detail=detail, **about)


def _doubts(
    publisher: str, sold: Sequence[tuple[Booking, list[Delivery]]], served: Counter[str], forecast: dict[date, float]
) -> Iterator[Doubt]:
    reported: Counter[date] = Counter()
    for day in (day for _, days in sold for day in days):
        reported[day.day] += day.reported
    for booking, days in sold:
        about = {"booking_id": booking.id, "publisher_id": booking.publisher_id}
        what = f"{booking.impressions:,} impressions of {describe(booking.targeting)}"
        if not days and booking.state == "booked":
            total = from_micros(cost_micros(booking.impressions, booking.cpm_micros))
            detail = f"{publisher} has reported nothing of {what}, and none were counted."
            yield Doubt(kind="no_delivery", day=None, amount=total, detail=detail, **about)
        for day in days:
            without = served[booking.id] - max(0, day.reported - day.counted)
            amount = from_micros(billed_micros(booking, served[booking.id]) - billed_micros(booking, without))
            said = f"{publisher} reported {day.reported:,} on {day.day}"
            if day.reported > day.counted and reported[day.day] > _BUSIEST_DAY * forecast[day.day]:
                detail = (
                    f"{said}, and {reported[day.day]:,} for all its bookings. "
                    f"Its present forecast for that day is {forecast[day.day]:,.0f} at most."
                    + f" The exchange counted {day.counted:,}."
                    * bool(day.counted)
                )
                yield Doubt(kind="over_forecast", day=day.day, amount=amount, detail=detail, **about)
            elif day.counted and day.reported > _USUAL_DISCREPANCY * day.counted:
                detail = f"{said}, and the exchange counted {day.counted:,}."
                yield Doubt(kind="over_counted", day=day.day, amount=amount, detail=detail, **about)
