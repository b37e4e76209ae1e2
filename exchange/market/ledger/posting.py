"""The only code that writes to the ledger."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import insert_rows
from exchange.infra.ids import new_id
from exchange.infra.money import fee_micros
from exchange.market.contracts.tables import AnyContract
from exchange.market.ledger.tables import LedgerEntry, LedgerTransaction


class _Leg(NamedTuple):
    book: str
    account_id: str | None
    amount_micros: int


def commit_money(db: Session, contract: AnyContract) -> None:
    legs = [
        _Leg("advertiser", contract.advertiser_id, -contract.stake_micros),
        _Leg("escrow", None, contract.stake_micros),
    ]
    _post(db, "commit", [(contract, legs)])


def close_money(db: Session, bills: Sequence[tuple[AnyContract, Mapping[str, int]]], fee_ppm: int) -> None:
    """Empty each contract's escrow: what is billed, by publisher, goes to them less the fee, and the rest goes back."""
    transactions = []
    for contract, billed in bills:
        released = contract.stake_micros - sum(billed.values())
        if released < 0 or min(billed.values(), default=0) < 0:
            raise ValueError(f"the bill for {contract.id} is negative or more than its stake")
        fees = {publisher_id: fee_micros(gross, fee_ppm) for publisher_id, gross in billed.items()}
        legs = [
            _Leg("escrow", None, -contract.stake_micros),
            *(
                _Leg("publisher", publisher_id, billed[publisher_id] - fee)
                for publisher_id, fee in sorted(fees.items())
            ),
            _Leg("fees", None, sum(fees.values())),
            _Leg("advertiser", contract.advertiser_id, released),
        ]
        transactions.append((contract, legs))
    _post(db, "close", transactions)


def _post(db: Session, kind: str, transactions: Sequence[tuple[AnyContract, Sequence[_Leg]]]) -> None:
    moment = now()
    heads, entries = [], []
    for contract, legs in transactions:
        head = {"id": new_id("txn"), "kind": kind, "contract_id": contract.id, "period_id": contract.period_id}
        heads.append(head | {"created_at": moment})
        entries += [
            {"id": new_id("ent"), "transaction_id": head["id"], **leg._asdict()} for leg in legs if leg.amount_micros
        ]
    insert_rows(db, LedgerTransaction, heads)
    insert_rows(db, LedgerEntry, entries)
