from datetime import datetime
from typing import Any

from exchange.market.web.schemas import View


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
