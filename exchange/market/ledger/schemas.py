from datetime import datetime
from typing import Literal

from exchange.market.core.schemas import Money, Page, View

Book = Literal["advertiser", "escrow", "publisher", "fees"]


class EntryView(View):
    id: str
    transaction_id: str
    created_at: datetime
    kind: Literal["commit", "close"]
    """A contract's money goes into escrow when it is made, and comes out when it is settled or cancelled."""
    book: Book
    account_id: str | None
    account: str | None
    period_id: str
    period: str
    contract_id: str
    amount: Money
    """Above zero when the book's owner is owed more, and below when it owes more."""
    purpose: str = ""
    """`commit` or `close`, or what settlement added to a `close`: `late_delivery` or `penalty`."""


class LedgerPage(Page[EntryView]):
    balances: dict[Book, Money]
    """Over all pages."""
    currency: str
