from typing import Literal

OfferState = Literal["open", "accepted", "declined", "expired", "unfilled"]
ContractState = Literal["active", "cancelled", "settled"]


def is_contingent(contract_id: str) -> bool:
    """A contingent contract has no bookings, so its own id also stands wherever a booking's would."""
    return contract_id.startswith("cgc_")
