"""Cancelling a contract of either kind: it is billed as settlement would bill it now."""

from sqlalchemy import event
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.market.contingent.billing import cancel_contingent
from exchange.market.contingent.tables import ContingentContract
from exchange.market.contracts.schemas import is_contingent
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.at_risk import cancel_part_at_risk
from exchange.market.guaranteed.billing import close_guaranteed
from exchange.market.guaranteed.contracts import get_contract, shaped_contract
from exchange.market.guaranteed.schemas import ContractView
from exchange.market.guaranteed.tables import Contract
from exchange.market.periods.service import find_period
from exchange.market.serving.ad_server import AdServers
from exchange.market.settlement.schemas import Cancellation


def cancel_contract(
    exchange: Exchange, db: Session, caller: Caller, contract_id: str, cancellation: Cancellation
) -> ContractView:
    """An advertiser cancels only what is at risk. Cancelling a cancelled contract changes nothing."""
    caller.require(*(["admin"] if is_contingent(contract_id) else ["admin", "advertiser"]))
    contract = _lock(db, caller, contract_id)
    if contract.state == "settled":
        raise Conflict("The contract is already settled.", code="contract_settled")
    if contract.state == "active":
        _cancel(exchange, db, caller, contract, cancellation.reason)
        record_action(db, caller, "contract_cancelled", contract.id, reason=cancellation.reason)
        # Other processes see it within a second.
        event.listen(db, "after_commit", lambda _: exchange.shared(AdServers).expire(), once=True)
    if isinstance(contract, Contract):
        return get_contract(db, caller, contract.id)
    return shaped_contract(contract, [], contract.stake_micros, contract.billed_micros)


def _cancel(
    exchange: Exchange, db: Session, caller: Caller, contract: Contract | ContingentContract, reason: str
) -> None:
    period = find_period(db, contract.period_id)
    if isinstance(contract, ContingentContract):
        contract.cancellation_reason = reason
        cancel_contingent(db, period, contract)
    elif caller.is_admin or not cancel_part_at_risk(exchange, db, period, contract, reason):
        contract.cancellation_reason = reason
        close_guaranteed(exchange, db, period, [contract], "cancelled")


def _lock(db: Session, caller: Caller, contract_id: str) -> Contract | ContingentContract:
    if is_contingent(contract_id):  # It frees no stock, so trade need not wait while its bill is worked out.
        return caller.find(db, ContingentContract, contract_id, ContingentContract.advertiser_id, lock=True)
    lock_stock(db)
    return caller.find(db, Contract, contract_id, Contract.advertiser_id, lock=True)
