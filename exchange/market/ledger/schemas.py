from datetime import datetime
from typing import Literal

from pydantic import Field

from exchange.market.web.schemas import Body, Day, Id, Impressions, Money, Page, View

Book = Literal["advertiser", "escrow", "publisher", "fees"]


class ReportedDay(Body):
    booking_id: Id
    day: Day
    """In the period's time zone."""
    impressions: Impressions
    """The whole day's. It replaces any earlier report of that day."""


class DeliveryReport(Body):
    rows: list[ReportedDay] = Field(min_length=1, max_length=5_000)


class DeliveryReceipt(View):
    delivered: dict[str, int]
    """For each booking in the report, its impressions so far."""


class NewSettlement(Body):
    early: bool = False
    """End the period now, though it has days left to run."""


class SettlementResult(View):
    """The result of a settlement's job."""

    period_id: str
    billed: Money
    paid_to_publishers: Money
    fees: Money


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


class LedgerPage(Page[EntryView]):
    balances: dict[Book, Money]
    """Over all pages."""
    currency: str
