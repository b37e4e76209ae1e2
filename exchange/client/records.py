"""The ledger, the event feed and the admins' trail."""

from collections.abc import Iterator
from decimal import Decimal

from exchange.client.connection import Routes
from exchange.market.events.schemas import AdminActionView, EventView
from exchange.market.ledger.schemas import Book, EntryView, LedgerPage


class Ledger(Routes):
    def entries(self, *, period_id: str | None = None, account_id: str | None = None) -> Iterator[EntryView]:
        return self._connection.pages(EntryView, "/ledger", period_id=period_id, account_id=account_id)

    def balances(self, *, period_id: str | None = None, account_id: str | None = None) -> dict[Book, Decimal]:
        return self._connection.get(LedgerPage, "/ledger", period_id=period_id, account_id=account_id, limit=1).balances

    def csv(self, *, period_id: str | None = None, account_id: str | None = None) -> str:
        return self._connection.download("/ledger.csv", period_id=period_id, account_id=account_id)


class Events(Routes):
    def list(self, *, after: int | None = None) -> Iterator[EventView]:
        """`after` is the `number` of the last event that you saw."""
        return self._connection.pages(EventView, "/events", cursor=after)

    def admin_actions(self) -> Iterator[AdminActionView]:
        return self._connection.pages(AdminActionView, "/admin-actions")
