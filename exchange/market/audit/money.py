"""Checks of the ledger. They add up the rows again, and share no arithmetic with the code that wrote them."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.market.guaranteed.tables import Booking, Contract, Delivery
from exchange.market.ledger.tables import LedgerEntry, LedgerTransaction
from exchange.market.periods.tables import Period

Position = dict[tuple[str, str | None], int]
"""Micros by book and account, without zeros."""


def ledger_balances(db: Session) -> Iterator[str]:
    """Every ledger transaction adds up to zero"""
    total = func.sum(LedgerEntry.amount_micros)
    unbalanced = select(LedgerEntry.transaction_id, total).group_by(LedgerEntry.transaction_id).having(total != 0)
    for transaction_id, micros in db.execute(unbalanced):
        yield f"{transaction_id} adds up to {micros} micros"


def ledger_matches_contracts(db: Session) -> Iterator[str]:
    """The ledger holds each contract's total in escrow, or has paid out exactly what was delivered or forfeited"""
    positions, (gross, penalties) = ledger_positions(db, "con_"), _values(db)
    for contract, fee_ppm, settled_at in db.execute(select(Contract, Period.fee_ppm, Period.settled_at).join(Period)):
        if contract.state == "active":
            due = {
                ("advertiser", contract.advertiser_id): -contract.total_micros,
                ("escrow", None): contract.total_micros,
            }
        elif settled_at is None and contract.billed_micros != gross[contract.id].total():
            # Late delivery reaches the ledger at settlement. Until then only the advertiser's side can be checked.
            found = positions.get(contract.id, {})
            due = {place: micros for place, micros in found.items() if place[0] in ("publisher", "fees")}
            due |= {("advertiser", contract.advertiser_id): -contract.billed_micros} if contract.billed_micros else {}
        else:
            due = paid_out(contract.advertiser_id, gross[contract.id], fee_ppm, penalties[contract.id])
            if contract.billed_micros != gross[contract.id].total():
                yield f"{contract.id} is billed {contract.billed_micros} micros, not {gross[contract.id].total()}"
        if (found := positions.pop(contract.id, {})) != due:
            yield f"{contract.id} stands in the ledger as {found}, and should as {due}"
    yield from (f"the ledger has money for {contract_id}, which is no contract" for contract_id in positions)


def ledger_positions(db: Session, id_prefix: str) -> dict[str, Position]:
    """Where the money of each contract whose id begins so now stands."""
    place = LedgerTransaction.contract_id, LedgerEntry.book, LedgerEntry.account_id
    totals = (
        select(*place, func.sum(LedgerEntry.amount_micros)).join_from(LedgerEntry, LedgerTransaction).group_by(*place)
    )
    positions: dict[str, Position] = defaultdict(dict)
    for contract_id, book, account_id, micros in db.execute(totals):
        if micros and contract_id.startswith(id_prefix):
            positions[contract_id][book, account_id] = int(micros)
    return positions


def paid_out(
    advertiser_id: str, gross_by_publisher: Counter[str], fee_ppm: int, penalties: Counter[str] | None = None
) -> Position:
    """Where a closed contract's money should stand."""
    due: Position = {("advertiser", advertiser_id): -gross_by_publisher.total(), ("fees", None): 0}
    for publisher_id, gross in gross_by_publisher.items():
        fee = gross * fee_ppm // 1_000_000
        due["publisher", publisher_id] = gross - fee
        due["fees", None] += fee
    for publisher_id, penalty in (penalties or {}).items():
        due["publisher", publisher_id] -= penalty
        due["advertiser", advertiser_id] += penalty
    return {place: micros for place, micros in due.items() if micros}


def _values(db: Session) -> tuple[dict[str | None, Counter[str]], dict[str | None, Counter[str]]]:
    """By contract and publisher: what was delivered or forfeited, and the penalty for what was owed."""
    served: Counter[str] = Counter()
    for booking_id, reported, counted in db.execute(select(Delivery.booking_id, Delivery.reported, Delivery.counted)):
        served[booking_id] += max(reported, counted)
    gross: dict[str | None, Counter[str]] = defaultdict(Counter)
    penalties: dict[str | None, Counter[str]] = defaultdict(Counter)
    closed = (
        select(Booking, Period.penalty_ppm, Period.cancellation_ppm)
        .join(Period)
        .where(Booking.state.in_(("settled", "cancelled")))
    )
    for booking, ppm, cancellation_ppm in db.execute(closed):
        billable = min(served[booking.id], booking.impressions - booking.withdrawn_impressions)
        short = min(booking.short_impressions or 0, booking.impressions - billable)
        penalties[booking.contract_id][booking.publisher_id] += short * booking.cpm_micros // 1_000 * ppm // 1_000_000
        gross[booking.contract_id][booking.publisher_id] += billable * booking.cpm_micros // 1_000
        forfeited = min(booking.forfeited_impressions, booking.impressions - booking.withdrawn_impressions - billable)
        forfeit_cpm = booking.cpm_micros * (cancellation_ppm or 0) // 1_000_000
        gross[booking.contract_id][booking.publisher_id] += forfeited * forfeit_cpm // 1_000
    return gross, penalties
