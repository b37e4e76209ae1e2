"""Billing contingent contracts as they end, on the supply that has come."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.recent import Recent
from exchange.market.contingent.realised import Bill, RealisedSale, read_realised
from exchange.market.contingent.sales import call_off
from exchange.market.contingent.serving import save_contingent_supply
from exchange.market.contingent.tables import TAKING_PART, ContingentContract, Sale
from exchange.market.contracts.closing import Ending, close, lock_active
from exchange.market.core.context import Exchange
from exchange.market.periods.tables import Period

_SALES_IN_MEMORY = 4_096


class KnownBills:
    def __init__(self, exchange: Exchange) -> None:
        self._by_fingerprint: Recent[bytes, dict[int, Bill]] = Recent(_SALES_IN_MEMORY)

    def of(self, realised: RealisedSale) -> dict[int, Bill]:
        return self._by_fingerprint.get(realised.fingerprint, lambda: realised.bills(realised.active))


def prepare_bills(exchange: Exchange, period_id: str) -> list[int]:
    """What each active contract would be billed now, in micros.

    A large sale takes long to bill, so this holds no lock. Settling redoes only a sale whose counts moved.
    """
    save_contingent_supply(exchange)
    with exchange.database.read() as db:
        sale_ids = db.scalars(select(Sale.id).filter_by(period_id=period_id, state="closed")).all()
    amounts: list[int] = []
    for sale_id in sale_ids:
        with exchange.database.read() as db:
            realised = read_realised(db, sale_id)
        amounts += [bill.billed_micros for bill in exchange.shared(KnownBills).of(realised).values()]
    return amounts


def lock_sales(db: Session, period: Period) -> Sequence[Sale]:
    return db.scalars(
        select(Sale).filter_by(period_id=period.id).order_by(Sale.id).with_for_update(key_share=True)
    ).all()


def settle_sales(exchange: Exchange, db: Session, period: Period, sales: Sequence[Sale]) -> None:
    """End a period's locked sales, whose offers have all been answered or have expired."""
    # This waits for delivery that is being recorded, and shuts out any more, before the totals are read.
    lock_active(db, ContingentContract, ContingentContract.period_id == period.id)
    for sale in sales:
        if sale.state in TAKING_PART:
            call_off(db, sale)
        elif sale.state == "closed":
            sale.state, realised = "settled", read_realised(db, sale.id)
            _close(db, period, sale, realised, exchange.shared(KnownBills).of(realised), "settled")


def cancel_contingent(db: Session, period: Period, contract: ContingentContract) -> None:
    """Bill a locked contract. It stays the others' rival for the supply that came while it ran."""
    realised = read_realised(db, contract.sale_id)
    contract.billed_on = realised.stored()
    bills = realised.bills([realised.buyer_of(contract)])
    _close(db, period, db.get_one(Sale, contract.sale_id), realised, bills, "cancelled")


def _close(
    db: Session, period: Period, sale: Sale, realised: RealisedSale, bills: dict[int, Bill], ending: Ending
) -> None:
    for buyer, bill in bills.items():
        realised.contracts[buyer].value_micros = bill.value_micros
    close(
        db,
        period,
        ending,
        {realised.contracts[b]: {sale.publisher_id: bill.billed_micros} for b, bill in bills.items()},
    )
