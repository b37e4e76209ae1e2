"""The only code that writes to the ledger."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import select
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
        if sum(billed.values()) > contract.stake_micros or min(billed.values(), default=0) < 0:
            raise ValueError(f"the bill for {contract.id} is negative or more than its stake")
        legs = [_Leg("escrow", None, -contract.stake_micros), *_payout(billed, fee_ppm)]
        transactions.append((contract, [*legs, _Leg("advertiser", contract.advertiser_id, -_sum_of(legs))]))
    _post(db, "close", transactions)


def correct_money(db: Session, contract: AnyContract, billed: Mapping[str, int], fee_ppm: int) -> None:
    """Bring a closed contract to this bill, for delivery that was reported after it was cancelled."""
    posted = select(LedgerEntry.book, LedgerEntry.account_id, LedgerEntry.amount_micros).join(LedgerTransaction)
    paid_out = LedgerTransaction.contract_id == contract.id, LedgerEntry.book.in_(("publisher", "fees"))
    due = Counter({(leg.book, leg.account_id): leg.amount_micros for leg in _payout(billed, fee_ppm)})
    for book, account_id, micros in db.execute(posted.where(*paid_out)):
        due[book, account_id] -= micros
    if legs := [_Leg(*place, micros) for place, micros in due.items() if micros]:
        _post(db, "late_delivery", [(contract, [*legs, _Leg("advertiser", contract.advertiser_id, -_sum_of(legs))])])


def pay_penalties(db: Session, penalties: Sequence[tuple[AnyContract, Mapping[str, int]]]) -> None:
    """From publishers to the advertiser, with no fee."""
    transactions = []
    for contract, owed in penalties:
        legs = [_Leg("publisher", publisher_id, -micros) for publisher_id, micros in sorted(owed.items())]
        transactions.append((contract, [*legs, _Leg("advertiser", contract.advertiser_id, -_sum_of(legs))]))
    _post(db, "penalty", transactions)


def _payout(billed: Mapping[str, int], fee_ppm: int) -> list[_Leg]:
    fees = {publisher_id: fee_micros(gross, fee_ppm) for publisher_id, gross in sorted(billed.items())}
    earned = [_Leg("publisher", publisher_id, billed[publisher_id] - fee) for publisher_id, fee in fees.items()]
    return [*earned, _Leg("fees", None, sum(fees.values()))]


def _sum_of(legs: Sequence[_Leg]) -> int:
    return sum(leg.amount_micros for leg in legs)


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
