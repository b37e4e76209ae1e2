"""What each booking has delivered, and what that is worth."""

from collections import Counter

from sqlalchemy import ColumnElement, SQLColumnExpression, case, func, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, InvalidInput, NotFound
from exchange.infra.clock import today
from exchange.infra.database import upsert
from exchange.infra.money import cost_micros
from exchange.limits import MICROS
from exchange.market.guaranteed.schemas import BookingView, DeliveryReceipt, DeliveryReport
from exchange.market.guaranteed.tables import Booking, Delivery
from exchange.market.periods.tables import Period

DAY_TOTAL = case((Delivery.reported > Delivery.counted, Delivery.reported), else_=Delivery.counted)


def delivered(db: Session, *which: ColumnElement[bool], by: SQLColumnExpression[int] = DAY_TOTAL) -> Counter[str]:
    """Impressions so far, by booking, for the bookings that meet `which`. `by` may name one witness's column."""
    totals = select(Delivery.booking_id, func.sum(by)).join(Booking).where(*which).group_by(Delivery.booking_id)
    return Counter({booking_id: int(impressions) for booking_id, impressions in db.execute(totals)})


def billable(booking: Booking | BookingView, impressions_delivered: int) -> int:
    """Impressions past the goal are free, and so are those that the buyer gave up as at risk."""
    given_up = booking.withdrawn_impressions if isinstance(booking, Booking) else booking.cancelled_impressions
    return min(booking.impressions - given_up, impressions_delivered)


def billed_micros(booking: Booking, impressions_delivered: int, forfeited: int | None = None) -> int:
    """`forfeited` takes the place of the booking's own figure."""
    ran = cost_micros(billable(booking, impressions_delivered), booking.cpm_micros)
    return ran + forfeit_micros(booking, impressions_delivered, forfeited)


def forfeit_micros(booking: Booking, impressions_delivered: int, forfeited: int | None = None) -> int:
    undelivered = billable(booking, booking.impressions) - billable(booking, impressions_delivered)
    count = booking.forfeited_impressions if forfeited is None else forfeited
    return cost_micros(min(count, undelivered), booking.forfeit_cpm_micros)


def penalty_micros(booking: Booking, impressions_short: int, penalty_ppm: int) -> int:
    return cost_micros(impressions_short, booking.cpm_micros) * penalty_ppm // MICROS


def report_delivery(db: Session, publisher_id: str, report: DeliveryReport) -> DeliveryReceipt:
    named = Booking.id.in_({row.booking_id for row in report.rows})
    own = select(Booking).where(named, Booking.publisher_id == publisher_id, Booking.contract_id.is_not(None))
    # Settlement takes the same locks, so a report is either billed or refused.
    bookings = {booking.id: booking for booking in db.scalars(own.order_by(Booking.id).with_for_update(key_share=True))}
    periods = {period_id: db.get_one(Period, period_id) for period_id in {b.period_id for b in bookings.values()}}
    rows = {}
    for position, row in enumerate(report.rows):
        if (booking := bookings.get(row.booking_id)) is None:
            raise NotFound("booking", field=f"rows[{position}].booking_id")
        if booking.short_impressions is not None:
            raise Conflict(
                "The booking's period is settled.", code="booking_closed", field=f"rows[{position}].booking_id"
            )
        period = periods[booking.period_id]
        if booking.cancelled_at and row.day > (last_day := period.day_of(booking.cancelled_at)):
            raise Conflict(
                f"The booking was cancelled on {last_day}.", code="booking_closed", field=f"rows[{position}].day"
            )
        if not booking.starts_on <= row.day <= min(booking.ends_on, today(period.time_zone)):
            days = f"{booking.flight} in {period.time_zone}"
            raise InvalidInput(
                f"must be one of the booking's days, {days}, and not in the future", field=f"rows[{position}].day"
            )
        if (row.booking_id, row.day) in rows:
            raise InvalidInput("repeats an earlier row's booking and day", field=f"rows[{position}]")
        rows[row.booking_id, row.day] = {"booking_id": row.booking_id, "day": row.day, "reported": row.impressions}
    insert = upsert(db, Delivery)
    replacing = insert.on_conflict_do_update(
        index_elements=["booking_id", "day"], set_={"reported": insert.excluded.reported}
    )
    db.connection().execute(replacing, list(rows.values()))
    return DeliveryReceipt(delivered=delivered(db, named))
