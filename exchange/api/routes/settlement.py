from fastapi import APIRouter

from exchange.api.call import AdminCall, BuyerOrAdminCall
from exchange.market.core.schemas import Id, JobView
from exchange.market.guaranteed.schemas import (
    ContractView,
)
from exchange.market.settlement import cancelling, settling
from exchange.market.settlement.schemas import Cancellation, NewSettlement

router = APIRouter(tags=["Money"])


@router.post("/periods/{period_id}/settlement", status_code=202)
def settle(call: AdminCall, period_id: Id, new: NewSettlement | None = None) -> JobView:
    """Bill what was delivered up to each goal, pay publishers less the fee, and release the rest."""
    return call.commit(
        lambda db: settling.start_settlement(call.exchange, db, call.caller, period_id, new or NewSettlement())
    )


@router.post("/contracts/{contract_id}/cancel")
def cancel_contract(call: BuyerOrAdminCall, contract_id: Id, cancellation: Cancellation) -> ContractView:
    """Bill what was delivered so far, and release the rest of the money and the stock.

    An advertiser cancels its `at_risk_impressions` for free, and the contract stays active if more is left to run.
    It cancels the rest on the terms in `cancellation`, for the `cancellation_fee`.
    An admin may cancel a contingent contract too. The answer then has no `lines`, and `total` is its most.
    """
    return call.commit(lambda db: cancelling.cancel_contract(call.exchange, db, call.caller, contract_id, cancellation))
