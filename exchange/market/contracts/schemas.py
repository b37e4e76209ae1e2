from typing import Literal

OfferState = Literal["open", "accepted", "declined", "expired", "unfilled"]
ContractState = Literal["active", "cancelled", "settled"]
