"""Opening, finding and cancelling sales, and starting the job that closes one."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import Code, Conflict, InvalidInput, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.money import optional_amount
from exchange.infra.tables import JsonObject
from exchange.market.accounts.tables import Account
from exchange.market.contingent.schemas import NewSale, SaleOutcome, SaleState, SaleView
from exchange.market.contingent.supply import left_over
from exchange.market.contingent.tables import TAKING_PART, Sale, SealedValuation
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import JobView, Page
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.events.schemas import EventKind
from exchange.market.events.trail import record_action
from exchange.market.periods.service import find_period, trading_period
from exchange.market.periods.tables import Period

CLOSE_JOB = "close_contingent_sale"
_REFUSED_WHEN: dict[str, Code] = {
    "closing": "sale_closing",
    "closed": "sale_closed",
    "settled": "sale_settled",
    "cancelled": "sale_cancelled",
}


def forecast_outlook(exchange: Exchange, caller: Caller, period_id: str) -> JsonObject:
    """The supply of a new sale, worked out before its transaction begins."""
    with exchange.database.read() as db:
        period = trading_period(db, period_id)
    scenarios = left_over(exchange, period, caller.id).scenarios
    if scenarios["high"].sum() < 1:
        detail = "No traffic is forecast beyond what is held or booked. "
        detail += "Upload a log, or declare lots that expect more than they guarantee."
        raise Conflict(detail, code="no_supply")
    return {name: {"supply": round(supply.sum())} for name, supply in scenarios.items()}


def open_sale(db: Session, caller: Caller, period_id: str, new: NewSale, outlook: JsonObject) -> SaleView:
    lock_stock(db)
    period = trading_period(db, period_id)
    if new.closes_at and not now() < new.closes_at:
        raise InvalidInput("must be in the future", field="closes_at")
    if new.closes_at and not (new.closes_at < period.ends_at or (period.replay and new.closes_at.year <= 2200)):
        raise InvalidInput("must be before the period ends", field="closes_at")
    live = Sale.publisher_id == caller.id, Sale.state.in_((*TAKING_PART, "closed"))
    for other, its_period in db.execute(select(Sale, Period).join(Period).where(*live)):
        if its_period.overlaps(period):
            raise Conflict("You already have a sale for some of these days.", code="sale_exists", sale_id=other.id)
    sale = Sale(
        id=new_id("sal"),
        period_id=period.id,
        publisher_id=caller.id,
        state="open",
        binding=new.binding,
        outlook=outlook,
        created_at=now(),
        closes_at=new.closes_at,
    )
    db.add(sale)
    db.flush()
    view = sale_views(db, caller, [sale])[0]
    message = f"{view.publisher} has opened a contingent sale for {period.name}."
    notify(
        db, [sale_event(sale, reader, "contingent_sale_opened", message) for reader in account_ids(db, "advertiser")]
    )
    return view


def find_sale(db: Session, caller: Caller, sale_id: str, *, lock: bool = False) -> Sale:
    """Every advertiser sees every sale, and a publisher its own."""
    sale = lock_sale(db, sale_id) if lock else db.get(Sale, sale_id)
    if sale is None or (caller.role == "publisher" and sale.publisher_id != caller.id):
        raise NotFound("sale")
    return sale


def lock_sale(db: Session, sale_id: str) -> Sale | None:
    return db.get(Sale, sale_id, with_for_update={"key_share": True}, populate_existing=True)


def get_sale(db: Session, caller: Caller, sale_id: str) -> SaleView:
    return sale_views(db, caller, [find_sale(db, caller, sale_id)])[0]


def list_sales(
    db: Session, caller: Caller, paging: Paging, period_id: str | None = None, state: SaleState | None = None
) -> Page[SaleView]:
    if period_id:
        find_period(db, period_id)
    own = caller.id if caller.role == "publisher" else None
    query = where_given(select(Sale), (Sale.publisher_id, own), (Sale.period_id, period_id), (Sale.state, state))
    return paging.page_at_once(db, query, Sale.id, lambda sales: sale_views(db, caller, sales))


def start_closing(exchange: Exchange, db: Session, caller: Caller, sale_id: str) -> JobView:
    """Valuations are final from here. If the job fails, this starts another."""
    sale = find_sale(db, caller, sale_id, lock=True)
    require_state(sale, *TAKING_PART)
    trading_period(db, sale.period_id)
    record_action(db, caller, "contingent_sale_closed", sale.id)
    return _enqueue_closing(exchange, db, sale, caller.id)


def close_due_sales(exchange: Exchange) -> None:
    """Every process runs this. The one that changes a sale's state is the one that starts its job."""
    due = select(Sale).where(Sale.state == "open", Sale.closes_at <= now()).order_by(Sale.id)

    def start(db: Session) -> None:
        for sale in db.scalars(due.with_for_update(key_share=True, skip_locked=True)).all():
            _enqueue_closing(exchange, db, sale, sale.publisher_id)

    with exchange.database.read() as db:
        any_due = db.scalar(due.limit(1))
    if any_due:
        exchange.database.write(start)


def _enqueue_closing(exchange: Exchange, db: Session, sale: Sale, account_id: str) -> JobView:
    sale.state = "closing"
    return JobView.model_validate(exchange.jobs.enqueue(db, CLOSE_JOB, {"sale_id": sale.id}, account_id))


def cancel_sale(db: Session, caller: Caller, sale_id: str) -> SaleView:
    sale = find_sale(db, caller, sale_id, lock=True)
    if sale.state != "cancelled":
        require_state(sale, *TAKING_PART)
        record_action(db, caller, "contingent_sale_cancelled", sale.id)
        call_off(db, sale)
    return sale_views(db, caller, [sale])[0]


def call_off(db: Session, sale: Sale) -> None:
    """End a locked sale that has made no offers."""
    sale.state = "cancelled"
    message = "A contingent sale was cancelled before it closed, and your valuation binds you to nothing."
    notify(
        db,
        [sale_event(sale, v.advertiser_id, "contingent_sale_cancelled", message) for v in valuations_of(db, sale.id)],
    )


def require_state(sale: Sale, *states: str) -> None:
    if sale.state not in states:
        raise Conflict(f"The sale is {sale.state}.", code=_REFUSED_WHEN[sale.state])


def valuations_of(db: Session, sale_id: str) -> Sequence[SealedValuation]:
    return db.scalars(
        select(SealedValuation).where(SealedValuation.sale_id == sale_id).order_by(SealedValuation.id)
    ).all()


def sale_event(sale: Sale, reader_id: str, kind: EventKind, message: str) -> NewEvent:
    return NewEvent(reader_id, kind, message, {"sale_id": sale.id, "period_id": sale.period_id})


def sale_views(db: Session, caller: Caller, sales: Sequence[Sale]) -> list[SaleView]:
    publishers = select(Account.id, Account.name).where(Account.id.in_({sale.publisher_id for sale in sales}))
    names = dict(db.execute(publishers).all())
    stored = SaleView.model_fields.keys() - {"publisher", "outlook"}
    return [
        SaleView.model_validate(
            {field: getattr(sale, field) for field in stored}
            | {
                "publisher": names[sale.publisher_id],
                "outlook": None if caller.role == "advertiser" else _outlook(sale),
            }
        )
        for sale in sales
    ]


def _outlook(sale: Sale) -> dict[str, SaleOutcome]:
    return {
        name: SaleOutcome(
            supply=row["supply"], impressions=row.get("impressions"), payment=optional_amount(row.get("payment_micros"))
        )
        for name, row in sale.outlook.items()
    }
