from datetime import datetime
from typing import Literal

from exchange.market.core.schemas import Amount, Body, Money, Name, View

Role = Literal["admin", "publisher", "advertiser"]


class NewAccount(Body):
    name: Name
    role: Role
    credit_limit: Amount | None = None
    """For an advertiser: the most that its open demand, open offers and unsettled contracts may add up to."""


class AccountChange(Body):
    name: Name | None = None
    credit_limit: Amount | None = None
    """Null removes the limit. Leave it out to keep the limit."""
    clear_record: bool = False
    """For a publisher: forget what it failed to deliver, and put all its stock on sale again."""


class AccountView(View):
    id: str
    name: str
    role: Role
    credit_limit: Money | None
    credit_used: Money
    currency: str
    created_at: datetime
    daily_stock_limit: int | None = None
    """For a publisher that has failed to deliver: the most impressions on sale for each day."""


class CreatedAccount(AccountView):
    api_key: str
    """Shown once."""


class KeyView(View):
    id: str
    created_at: datetime
    revoked_at: datetime | None


class CreatedKey(KeyView):
    api_key: str
    """Shown once."""
