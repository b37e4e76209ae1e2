"""How a contract of either kind ends: it is billed, and the rest of its escrow is released."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeVar

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.money import from_micros
from exchange.market.contracts.events import event_about
from exchange.market.contracts.tables import AnyContract
from exchange.market.events.feed import notify
from exchange.market.ledger.posting import close_money
from exchange.market.periods.tables import Period

Ending = Literal["settled", "cancelled"]
Signed = TypeVar("Signed", bound=AnyContract)


def lock_active(db: Session, table: type[Signed], which: ColumnElement[bool]) -> Sequence[Signed]:
    active = select(table).where(which, table.state == "active").order_by(table.id)
    return db.scalars(active.with_for_update(key_share=True)).all()


def close(db: Session, period: Period, ending: Ending, bills: Mapping[Signed, Mapping[str, int]]) -> None:
    """End locked contracts. Each bill is in micros by publisher, and names all of the contract's publishers."""
    moment, events = now(), []
    for contract, bill in bills.items():
        contract.state, contract.closed_at, contract.billed_micros = ending, moment, sum(bill.values())
        if ending == "settled":
            total, billed = str(from_micros(contract.stake_micros)), str(from_micros(contract.billed_micros))
            message = f"A contract that could cost {total} is billed {billed}."
            events.append(
                event_about(contract, contract.advertiser_id, "contract_settled", message, total=total, billed=billed)
            )
        else:
            message = f"A contract was cancelled: {contract.cancellation_reason}"
            events += [event_about(contract, r, "contract_cancelled", message) for r in [contract.advertiser_id, *bill]]
    close_money(db, list(bills.items()), period.fee_ppm)
    notify(db, events)
