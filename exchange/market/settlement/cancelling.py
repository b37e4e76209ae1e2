"""Cancelling a contract of either kind: it is billed as settlement would bill it now."""

from sqlalchemy.orm import Session

from exchange.errors import Conflict, Forbidden, InvalidInput
from exchange.market.contingent.billing import cancel_contingent
from exchange.market.contingent.tables import ContingentContract
from exchange.market.contracts.schemas import is_contingent
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.serving_changes import serving_changed
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.at_risk import cancel_part_at_risk
from exchange.market.guaranteed.billing import close_guaranteed
from exchange.market.guaranteed.contracts import get_contract, shaped_contract
from exchange.market.guaranteed.schemas import ContractView
from exchange.market.guaranteed.tables import Contract
from exchange.market.periods.service import find_period
from exchange.market.settlement.schemas import Cancellation


def cancel_contract(
    exchange: Exchange, db: Session, caller: Caller, contract_id: str, cancellation: Cancellation
) -> ContractView:
    """Cancelling a cancelled contract changes nothing."""
    caller.require(*(["admin"] if is_contingent(contract_id) else ["admin", "advertiser"]))
    if caller.is_admin and cancellation.part == "at_risk":
        raise InvalidInput("is for the advertiser; an admin cancels all of a contract", field="part")
    contract = _lock(db, caller, contract_id)
    if contract.state == "settled":
        raise Conflict("The contract is already settled.", code="contract_settled")
    if contract.state == "active":
        _cancel(exchange, db, caller, contract, cancellation)
        record_action(db, caller, "contract_cancelled", contract.id, reason=cancellation.reason)
        serving_changed(exchange, db)
    if isinstance(contract, Contract):
        return get_contract(db, caller, contract.id)
    return shaped_contract(contract, [], contract.stake_micros, contract.billed_micros)


def _cancel(
    exchange: Exchange, db: Session, caller: Caller, contract: Contract | ContingentContract, asked: Cancellation
) -> None:
    period, late = find_period(db, contract.period_id), False
    if isinstance(contract, ContingentContract):
        contract.cancellation_reason = asked.reason
        cancel_contingent(db, period, contract)
        return
    if not caller.is_admin:
        view = get_contract(db, caller, contract.id)
        # Sending the same request twice must not cancel first what is at risk and then the rest.
        if asked.part == "all" or not (asked.part or view.at_risk_impressions or view.cancelled_impressions):
            _require_terms_allow(view, asked)
            contract.cancelled_by_buyer, late = True, bool(view.cancellation_fee)
        elif cancel_part_at_risk(exchange, db, period, contract, asked.reason):
            return
    contract.cancellation_reason = asked.reason
    close_guaranteed(exchange, db, period, [contract], "cancelled", late)


def _require_terms_allow(contract: ContractView, asked: Cancellation) -> None:
    if (fee := contract.cancellation_fee) is None:
        free_until = contract.cancellation.free_until
        terms = f"only until {free_until}" if free_until else "only what is at risk"
        raise Forbidden(f"The period's terms let you cancel {terms}. Ask an admin.")
    if asked.max_fee is not None and fee > asked.max_fee:
        detail = f"Cancelling now costs {fee}, which is more than your `max_fee`. Nothing was cancelled."
        raise Conflict(detail, code="price_changed", cancellation_fee=str(fee))


def _lock(db: Session, caller: Caller, contract_id: str) -> Contract | ContingentContract:
    if is_contingent(contract_id):  # It frees no stock, so trade need not wait while its bill is worked out.
        return caller.find(db, ContingentContract, contract_id, ContingentContract.advertiser_id, lock=True)
    lock_stock(db)
    return caller.find(db, Contract, contract_id, Contract.advertiser_id, lock=True)
