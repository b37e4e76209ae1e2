from datetime import datetime
from typing import Any, Literal

from exchange.market.core.schemas import View

EventKind = Literal[
    "booked_values_missing",
    "booking_at_risk",
    "booking_behind",
    "booking_cancelled",
    "booking_covered",
    "booking_made",
    "booking_moved",
    "campaign_paused",
    "campaign_resumed",
    "contingent_contract_cancelled",
    "contingent_contract_made",
    "contingent_contract_settled",
    "contingent_offer_expired",
    "contingent_offer_made",
    "contingent_sale_cancelled",
    "contingent_sale_closed",
    "contingent_sale_opened",
    "contract_cancelled",
    "contract_made",
    "contract_settled",
    "creative_approved",
    "creative_pending",
    "creative_rejected",
    "demand_unfilled",
    "no_floor",
    "offer_expired",
    "offer_made",
    "period_deleted",
    "period_settled",
    "rate_card_published",
    "stock_limited",
    "unknown_live_values",
]
"""Every kind that is written today. All are public, and `docs/api.md` lists them."""


class EventView(View):
    number: int
    """1, 2, 3 and so on within the account, with no gaps."""
    kind: str
    message: str
    details: dict[str, Any]
    created_at: datetime


class AdminActionView(View):
    id: str
    admin_id: str | None
    """Null for an action taken at the server's command line."""
    action: str
    subject_id: str
    details: dict[str, Any]
    created_at: datetime
