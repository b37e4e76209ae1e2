"""Settling a period: every contract in it closes in one transaction."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.clock import now
from exchange.infra.jobs.running import RunningJob
from exchange.infra.money import from_micros
from exchange.infra.tables import JsonObject
from exchange.market.campaigns.tables import Demand
from exchange.market.contingent.billing import lock_sales, prepare_bills, settle_sales
from exchange.market.contracts.closing import lock_active
from exchange.market.contracts.offers import expire
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import JobView
from exchange.market.core.stock_lock import lock_stock, stock_changed
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.billing import bills_for, close_guaranteed
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.ledger.entries import balances
from exchange.market.ledger.posting import correct_money, pay_penalties
from exchange.market.ledger.tables import LedgerTransaction
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import Period
from exchange.market.settlement.dry_run import settlement_preview
from exchange.market.settlement.schemas import NewSettlement, SettlementResult
from exchange.market.settlement.shortfalls import penalties_by_contract, shortfalls, update_records

SETTLE_JOB = "settle_period"


def start_settlement(exchange: Exchange, db: Session, caller: Caller, period_id: str, new: NewSettlement) -> JobView:
    period = find_period(db, period_id)
    if new.dry_run:
        arguments = {"period_id": period.id, "dry_run": True}
        return JobView.model_validate(exchange.jobs.enqueue(db, SETTLE_JOB, arguments, caller.id))
    if period.state in ("upcoming", "running") and not new.early:
        detail = f"The period runs until {period.ends_on}. Set `early` to end it now and bill what was delivered."
        raise Conflict(detail, code="period_not_ended")
    record_action(db, caller, "settlement_started", period.id, early=new.early)
    return JobView.model_validate(exchange.jobs.enqueue(db, SETTLE_JOB, {"period_id": period.id}, caller.id))


def settle_period(exchange: Exchange, job: RunningJob) -> None:
    period_id = job.arguments["period_id"]
    if job.arguments.get("dry_run"):
        preview = settlement_preview(exchange, period_id).model_dump(mode="json")
        job.finish(lambda db: preview)
        return
    prepare_bills(exchange, period_id)
    job.finish(lambda db: _settle(exchange, db, period_id))


def _settle(exchange: Exchange, db: Session, period_id: str) -> JsonObject:
    """Settling again changes nothing, and gives the same totals."""
    lock_stock(db)
    period = find_period(db, period_id)
    if period.settled_at is None:
        period.settled_at, period.next_clearing_at = now(), None
        db.flush()
        sales = lock_sales(db, period)
        db.execute(
            update(Demand).where(Demand.period_id == period.id, Demand.state == "open").values(state="withdrawn")
        )
        expire(exchange, db, lambda table: table.period_id == period.id)
        settle_sales(exchange, db, period, sales)
        _settle_guaranteed(exchange, db, period)
        stock_changed(db)
        message, details = f"{period.name} is settled, and its statement is final.", {"period_id": period.id}
        notify(
            db,
            [NewEvent(reader, "period_settled", message, details) for reader in account_ids(db, "publisher", "admin")],
        )
    of_period = LedgerTransaction.period_id == period.id
    totals = balances(db, of_period)
    return SettlementResult(
        period_id=period.id,
        billed=from_micros(-totals["advertiser"]),
        paid_to_publishers=from_micros(totals["publisher"]),
        fees=from_micros(totals["fees"]),
        penalties=from_micros(balances(db, of_period, LedgerTransaction.kind == "penalty")["advertiser"]),
    ).model_dump(mode="json", exclude_defaults=True)


def _settle_guaranteed(exchange: Exchange, db: Session, period: Period) -> None:
    active = lock_active(db, Contract, Contract.period_id == period.id)
    # All at once and in order, as reports and notices lock them.
    sold = Booking.period_id == period.id, Booking.contract_id.is_not(None)
    db.execute(select(Booking.id).where(*sold).order_by(Booking.id).with_for_update(key_share=True))
    found = shortfalls(exchange, db, period)
    for shortfall in found:
        shortfall.booking.short_impressions = shortfall.short
        shortfall.booking.forfeited_impressions = shortfall.forfeited
    close_guaranteed(exchange, db, period, active, "settled")

    cancelled = Booking.period_id == period.id, Booking.state == "cancelled"
    bills = bills_for(db.scalars(select(Booking).where(*cancelled)), delivered(db, *cancelled))
    for contract in db.scalars(
        select(Contract).where(Contract.period_id == period.id, Contract.state == "cancelled")
    ).all():
        contract.billed_micros = bills[contract.id].total()
        correct_money(db, contract, bills[contract.id], period.fee_ppm)

    pay_penalties(db, [(db.get_one(Contract, name), owed) for name, owed in penalties_by_contract(found).items()])
    update_records(exchange, db, period, found)
