from collections.abc import Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import statement_json
from exchange.errors import Conflict, InvalidInput, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, optional_amount, optional_micros, to_micros
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.core.stock_lock import lock_stock, request_review, stock_changed
from exchange.market.events.trail import record_action
from exchange.market.logs.tables import IN_USE, Log
from exchange.market.periods.schedule import next_clearing
from exchange.market.periods.schemas import MAX_DAYS, NewPeriod, PeriodChange, PeriodTerms, PeriodView
from exchange.market.periods.tables import Period


def open_period(exchange: Exchange, db: Session, caller: Caller, new: NewPeriod) -> PeriodView:
    if not 0 <= (new.ends_on - new.starts_on).days < MAX_DAYS:
        raise InvalidInput(f"must be from `starts_on` to {MAX_DAYS - 1} days after it", field="ends_on")
    if new.firm_only and new.mode == "continuous":
        raise InvalidInput("does not apply to a continuous period, which makes no offers", field="firm_only")
    period = Period(
        id=new_id("per"),
        **new.model_dump(include={"name", "starts_on", "ends_on", "time_zone", "mode", "firm_only"}),
        tick_micros=to_micros(exchange.settings.tick),
        fee_ppm=to_micros(exchange.settings.fee),
        penalty_ppm=to_micros(new.shortfall_penalty),
        cancellation_days=new.cancellation_days,
        cancellation_ppm=optional_micros(new.cancellation_share),
    )
    if new.firm_only and "cancellation_days" not in new.model_fields_set:  # Cancelling for free would be declining.
        period.cancellation_days = None
    period.replay = period.ends_at <= now()
    _set_terms(period, new, PeriodTerms.model_fields)
    db.add(period)
    db.flush()
    for publisher_id in db.scalars(select(Log.publisher_id).where(IN_USE).distinct()).all():
        request_review(exchange, db, publisher_id)  # It forecasts the period.
    record_action(db, caller, "period_opened", period.id, **new.model_dump(mode="json"))
    return period_view(exchange, period)


def change_period(exchange: Exchange, db: Session, caller: Caller, period_id: str, change: PeriodChange) -> PeriodView:
    lock_stock(db)
    period = find_period(db, period_id)
    period.name = change.name or period.name
    _set_terms(period, change, change.model_fields_set - {"name"})
    stock_changed(db)  # Pinned goods are on the opening rate card.
    record_action(db, caller, "period_changed", period.id, **change.model_dump(mode="json", exclude_unset=True))
    return period_view(exchange, period)


def _set_terms(period: Period, terms: PeriodTerms, fields: Collection[str]) -> None:
    values = dict(terms) | {"pinned_goods": [statement_json(good) for good in dict.fromkeys(terms.pinned_goods)]}
    for field in fields:
        setattr(period, field, values[field])
    if "schedule" in fields:
        period.next_clearing_at = next_clearing(period)


def find_period(db: Session, period_id: str) -> Period:
    if (period := db.get(Period, period_id, populate_existing=True)) is None:
        raise NotFound("period")
    return period


def keep_period(db: Session, period_id: str) -> bool:
    """Whether it exists. If so it cannot be deleted until this transaction ends, as under the stock lock."""
    return bool(db.scalar(select(Period.id).where(Period.id == period_id).with_for_update(read=True, key_share=True)))


def trading_period(db: Session, period_id: str) -> Period:
    return require_trading(find_period(db, period_id))


def require_trading(period: Period) -> Period:
    if not period.trading:
        raise Conflict(f"The period is {period.state}, so it no longer trades.", code="period_closed")
    return period


def trading_periods(db: Session) -> list[Period]:
    unsettled = db.scalars(select(Period).where(Period.settled_at.is_(None)).order_by(Period.id))
    return [period for period in unsettled if period.trading]


def list_periods(exchange: Exchange, db: Session, paging: Paging) -> Page[PeriodView]:
    return paging.page(db, select(Period), Period.id, lambda period: period_view(exchange, period))


def get_period(exchange: Exchange, db: Session, period_id: str) -> PeriodView:
    return period_view(exchange, find_period(db, period_id))


def period_view(exchange: Exchange, period: Period) -> PeriodView:
    converted = {
        "currency": exchange.settings.currency,
        "tick": from_micros(period.tick_micros),
        "fee": from_micros(period.fee_ppm),
        "shortfall_penalty": from_micros(period.penalty_ppm),
        "cancellation_share": optional_amount(period.cancellation_ppm),
    }
    stored = {field: getattr(period, field) for field in PeriodView.model_fields.keys() - converted.keys()}
    return PeriodView.model_validate(stored | converted)
