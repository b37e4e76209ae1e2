"""The prices at which goods have really traded. Only these outlast the clearing that found them."""

from collections import Counter, defaultdict

from sqlalchemy import ColumnElement, and_, bindparam, exists, func, literal_column, select, tuple_
from sqlalchemy.orm import Session, aliased

from exchange.engine.stock.period import DUST_IMPRESSIONS
from exchange.engine.targeting.scope import flight_of
from exchange.engine.targeting.statements import Statement
from exchange.infra.database import Database
from exchange.market.guaranteed.tables import CLAIMING, GOOD, Booking, Contract, Offer
from exchange.market.periods.schemas import MAX_GOODS
from exchange.market.periods.tables import Period

Prices = dict[Statement, int]
"""In micros by good, the oldest first."""

LET_GO = Offer.state.in_([literal_column("'declined'"), literal_column("'expired'")]) | (
    Offer.clearing_id.is_not(None) & exists().where(Contract.offer_id == Offer.id, Contract.cancelled_by_buyer)
)
"""Signing and then cancelling is declining too."""
_PERIODS_REMEMBERED = 60
_CRUMB_RATIO = 10
"""A trade sets no price if its period has one of the same good that is more than this many times as large."""
_SOLD = "booked", "settled"
# Or anyone could inflate a price, decline, and fix it for all by buying a little at it.
_MARKET_CPM = func.coalesce(Booking.posted_cpm_micros, Booking.cpm_micros)

_own = aliased(Period)
_EARLIER = (
    select(Period.id)
    .join(_own, tuple_(Period.starts_on, Period.id) < tuple_(_own.starts_on, _own.id))
    .where(_own.id == bindparam("period_id"))
    .order_by(Period.starts_on.desc(), Period.id.desc())
    .limit(_PERIODS_REMEMBERED)
)
_CONTRACTS_BEFORE = select(func.count(), func.count().filter(Contract.state == "cancelled")).where(
    Contract.period_id.in_(_EARLIER)
)


def trades_version(database: Database, period_id: str) -> tuple[int, ...]:
    """Changes when `opening_prices` may have. The stock version cannot tell: accepting an offer moves no stock."""
    return tuple(database.peek(_CONTRACTS_BEFORE, period_id=period_id) or ())


def opening_prices(db: Session, period: Period) -> Prices:
    """Each good's last price in the periods that start before this one. That of a flight was for its days alone."""
    prices = _last_prices(db, period, Booking.period_id.in_(_EARLIER) & Booking.state.in_(_SOLD))
    return {good: cpm_micros for good, cpm_micros in prices.items() if not flight_of(good)}


def standing_prices(db: Session, period: Period) -> Prices:
    """The opening prices, and after them those of this period's contracts and open offers."""
    return _newest([*opening_prices(db, period).items(), *claimed_prices(db, period).items()])


def claimed_prices(db: Session, period: Period, *which: ColumnElement[bool]) -> Prices:
    return _last_prices(db, period, and_(Booking.period_id == period.id, Booking.state.in_(CLAIMING), *which))


def accepted_prices(db: Session, period: Period) -> Prices:
    return _last_prices(db, period, (Booking.period_id == period.id) & Booking.state.in_(_SOLD))


def prices_not_taken(db: Session, period_id: str, advertiser_id: str | None = None) -> dict[str, Prices]:
    """By advertiser, the highest price of each good in its offers that are open, or that it let go or cancelled."""
    offered = (
        select(Offer.advertiser_id, GOOD, func.max(Booking.cpm_micros))
        .join_from(Booking, Offer)
        .where(Offer.period_id == period_id, (Offer.state == "open") | LET_GO)
        .group_by(Offer.advertiser_id, GOOD)
        .order_by(func.max(Booking.cpm_micros))
    )
    if advertiser_id:
        offered = offered.where(Offer.advertiser_id == advertiser_id)
    prices: dict[str, Prices] = defaultdict(dict)
    for advertiser, good, cpm_micros in db.execute(offered):
        prices[advertiser][good] = cpm_micros
    return dict(prices)


def _last_prices(db: Session, period: Period, which: ColumnElement[bool]) -> Prices:
    trades = (
        select(Period.id, GOOD, _MARKET_CPM, func.sum(Booking.impressions))
        .join(Period)
        .where(which)
        .group_by(Period.starts_on, Period.id, GOOD, _MARKET_CPM)
        .having(func.sum(Booking.impressions) >= DUST_IMPRESSIONS)
        .order_by(Period.starts_on, Period.id, func.max(Booking.id))
    )
    rows, largest = db.execute(trades, {"period_id": period.id}).all(), Counter[tuple[str, Statement]]()
    for period_id, good, _, size in rows:
        largest[period_id, good] = max(largest[period_id, good], size)
    return _newest([(good, cpm) for name, good, cpm, size in rows if size * _CRUMB_RATIO >= largest[name, good]])


def _newest(trades: list[tuple[Statement, int]]) -> Prices:
    last: Prices = {}
    for good, cpm_micros in trades:
        last.pop(good, None)
        last[good] = cpm_micros
    return dict(list(last.items())[-MAX_GOODS:])
