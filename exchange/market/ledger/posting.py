"""The only code that writes to the ledger."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import insert_rows
from exchange.infra.ids import new_id
from exchange.infra.money import fee_micros
from exchange.market.ledger.tables import LedgerEntry, LedgerTransaction


class Stake(NamedTuple):
    """The most that a contract can cost its advertiser."""

    contract_id: str
    period_id: str
    advertiser_id: str
    micros: int


class _Leg(NamedTuple):
    book: str
    account_id: str | None
    amount_micros: int


def commit_money(db: Session, stake: Stake) -> None:
    legs = [_Leg("advertiser", stake.advertiser_id, -stake.micros), _Leg("escrow", None, stake.micros)]
    _post(db, "commit", [(stake, legs)])


def close_money(db: Session, bills: Sequence[tuple[Stake, Mapping[str, int]]], fee_ppm: int) -> None:
    """Empty each stake's escrow: what is billed, by publisher, goes to them less the fee, and the rest goes back."""
    transactions = []
    for stake, billed in bills:
        released = stake.micros - sum(billed.values())
        if released < 0 or min(billed.values(), default=0) < 0:
            raise ValueError(f"the bill for {stake.contract_id} is negative or more than its stake")
        fees = {publisher_id: fee_micros(gross, fee_ppm) for publisher_id, gross in billed.items()}
        legs = [
            _Leg("escrow", None, -stake.micros),
            *(
                _Leg("publisher", publisher_id, billed[publisher_id] - fee)
                for publisher_id, fee in sorted(fees.items())
            ),
            _Leg("fees", None, sum(fees.values())),
            _Leg("advertiser", stake.advertiser_id, released),
        ]
        transactions.append((stake, legs))
    _post(db, "close", transactions)


def _post(db: Session, kind: str, transactions: Sequence[tuple[Stake, Sequence[_Leg]]]) -> None:
    moment = now()
    heads, entries = [], []
    for stake, legs in transactions:
        head = {"id": new_id("txn"), "kind": kind, "contract_id": stake.contract_id, "period_id": stake.period_id}
        heads.append(head | {"created_at": moment})
        entries += [
            {"id": new_id("ent"), "transaction_id": head["id"], **leg._asdict()} for leg in legs if leg.amount_micros
        ]
    insert_rows(db, LedgerTransaction, heads)
    insert_rows(db, LedgerEntry, entries)
