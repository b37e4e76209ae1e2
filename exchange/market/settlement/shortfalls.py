"""What publishers owed and did not deliver, and what follows from it: a penalty, and a mark on their record."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.market.accounts.tables import Account
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import supply_changed
from exchange.market.creatives.history import AdHistory
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.guaranteed.delivery import DAY_TOTAL, billable, penalty_micros
from exchange.market.guaranteed.tables import Booking, Contract, Delivery
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.record import fell_short, note_no_shortfall, note_shortfall
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period
from exchange.market.settlement.lost_days import most_without_lost_days


class Shortfall(NamedTuple):
    booking: Booking
    owed: int
    short: int
    penalty_micros: int
    forfeited: int
    """What the buyer cancelled late or left unused."""


def shortfalls(exchange: Exchange, db: Session, period: Period) -> list[Shortfall]:
    """For each booking, were the period to end now."""
    of_period = Booking.period_id == period.id
    served: dict[str, dict[date, int]] = defaultdict(dict)
    for booking_id, day, count in db.execute(
        select(Delivery.booking_id, Delivery.day, DAY_TOTAL).join(Booking).where(of_period)
    ):
        served[booking_id][day] = count
    sold = select(Booking, Contract.campaign_id, Contract.created_at).join(Contract, Contract.id == Booking.contract_id)
    history, lost_days = AdHistory(db, period), dict[Booking, Sequence[date]]()
    owed, forfeited, ran = dict[Booking, int](), dict[Booking, int](), dict[Booking, int]()
    for booking, campaign_id, signed_at in db.execute(
        sold.where(of_period).order_by(Booking.id).execution_options(populate_existing=True)
    ).all():
        shares = history.shares_of_time(booking, campaign_id, signed_at, served[booking.id])
        withdrawn, ran[booking] = booking.withdrawn_impressions, billable(booking, sum(served[booking.id].values()))
        owed[booking] = withdrawn + max(round(shares.owed * (booking.impressions - withdrawn)), ran[booking])
        forfeited[booking] = round(shares.unused * (booking.impressions - withdrawn))
        if booking.cancelled_at:
            forfeited[booking] = booking.impressions if booking.forfeited_impressions else 0
        if shares.lost_days and owed[booking] - withdrawn > ran[booking]:
            lost_days[booking] = shares.lost_days
    for booking, most in most_without_lost_days(exchange, period, owed, lost_days).items():
        owed[booking] = max(min(owed[booking], most), booking.withdrawn_impressions + ran[booking])
    found = []
    for booking, count in owed.items():
        short, unowed = count - ran[booking], booking.impressions - count
        penalty = penalty_micros(booking, short, period.penalty_ppm)
        found.append(Shortfall(booking, count, short, penalty, min(forfeited[booking], unowed)))
    return found


def penalties_by_contract(found: Sequence[Shortfall]) -> dict[str | None, Counter[str]]:
    """In micros, by publisher."""
    penalties: dict[str | None, Counter[str]] = defaultdict(Counter)
    for shortfall in found:
        if shortfall.penalty_micros:
            penalties[shortfall.booking.contract_id][shortfall.booking.publisher_id] += shortfall.penalty_micros
    return penalties


def by_publisher(found: Sequence[Shortfall]) -> tuple[Counter[str], Counter[str], Counter[str]]:
    """The impressions owed, those that are short, and the penalties in micros."""
    owed, short, penalties = Counter[str](), Counter[str](), Counter[str]()
    for shortfall in found:
        owed[shortfall.booking.publisher_id] += shortfall.owed
        short[shortfall.booking.publisher_id] += shortfall.short
        penalties[shortfall.booking.publisher_id] += shortfall.penalty_micros
    return owed, short, penalties


def update_records(exchange: Exchange, db: Session, period: Period, found: Sequence[Shortfall]) -> None:
    owed, short, _ = by_publisher(found)
    for publisher in db.scalars(select(Publisher).order_by(Publisher.id)).all():
        before, own = publisher.daily_limit, (owed[publisher.id], short[publisher.id])
        if fell_short(*own):
            note_shortfall(publisher, period, exchange.shared(Inventories).current(period, publisher), *own)
            _tell_of_limit(db, period, publisher, *own)
        else:
            note_no_shortfall(publisher, period, owed[publisher.id])
        if publisher.daily_limit != before:
            supply_changed(exchange, db, publisher.id)


def _tell_of_limit(db: Session, period: Period, publisher: Publisher, owed: int, short: int) -> None:
    limit = round(publisher.daily_limit or 0)
    message = (
        f"{db.get_one(Account, publisher.id).name} delivered {owed - short:,} of the {owed:,} impressions that it owed "
        f"in {period.name}. At most {limit:,} a day of its stock are now on sale."
    )
    details = {"publisher_id": publisher.id, "period_id": period.id, "daily_stock_limit": limit}
    notify(
        db,
        [NewEvent(reader, "stock_limited", message, details) for reader in [publisher.id, *account_ids(db, "admin")]],
    )
