"""Accounts, periods and clearings."""

from collections.abc import Iterator
from typing import Any, Literal, Unpack

import orjson

from exchange.client.answers import read_answer
from exchange.client.connection import Routes, given, path
from exchange.client.inputs import AccountChange, Day, Money, PeriodChange, PeriodOptions
from exchange.engine.control import Progress, no_progress
from exchange.market.accounts.schemas import AccountView, CreatedAccount, CreatedKey, KeyView, Role
from exchange.market.blocks.schemas import AdvertiserView, PublisherView
from exchange.market.clearings.schemas import ClearingView, GoodView
from exchange.market.periods.schemas import PeriodView
from exchange.market.settlement.schemas import SettlementResult


class Accounts(Routes):
    def create(self, name: str, role: Role, *, credit_limit: Money | None = None) -> CreatedAccount:
        body = given(name=name, role=role, credit_limit=credit_limit)
        return self._connection.call(CreatedAccount, "POST", "/accounts", body)

    def get(self, account_id: str | None = None) -> AccountView:
        """By default, your own."""
        return self._connection.get(AccountView, "/account" if account_id is None else path("/accounts/{}", account_id))

    def list(self, *, role: Role | None = None) -> Iterator[AccountView]:
        return self._connection.pages(AccountView, "/accounts", role=role)

    def publishers(self) -> Iterator[PublisherView]:
        """For a buyer to choose among, with their sites."""
        return self._connection.pages(PublisherView, "/publishers")

    def advertisers(self) -> Iterator[AdvertiserView]:
        """For a publisher to choose whom to block."""
        return self._connection.pages(AdvertiserView, "/advertisers")

    def change(self, account_id: str, **change: Unpack[AccountChange]) -> AccountView:
        return self._connection.call(AccountView, "PATCH", path("/accounts/{}", account_id), change)

    def keys(self, account_id: str) -> Iterator[KeyView]:
        return self._connection.pages(KeyView, path("/accounts/{}/keys", account_id))

    def add_key(self, account_id: str) -> CreatedKey:
        return self._connection.call(CreatedKey, "POST", path("/accounts/{}/keys", account_id))

    def revoke_key(self, account_id: str, key_id: str) -> KeyView:
        return self._connection.call(KeyView, "DELETE", path("/accounts/{}/keys/{}", account_id, key_id))


class Periods(Routes):
    def open(self, name: str, starts_on: Day, ends_on: Day, **options: Unpack[PeriodOptions]) -> PeriodView:
        body = {"name": name, "starts_on": starts_on, "ends_on": ends_on, **options}
        return self._connection.call(PeriodView, "POST", "/periods", body)

    def get(self, period_id: str) -> PeriodView:
        return self._connection.get(PeriodView, path("/periods/{}", period_id))

    def list(self) -> Iterator[PeriodView]:
        return self._connection.pages(PeriodView, "/periods")

    def change(self, period_id: str, **change: Unpack[PeriodChange]) -> PeriodView:
        return self._connection.call(PeriodView, "PATCH", path("/periods/{}", period_id), change)

    def delete(self, period_id: str) -> None:
        """Only one with no contract and no open offer."""
        self._connection.send("DELETE", path("/periods/{}", period_id))

    def settle(
        self, period_id: str, *, early: bool = False, dry_run: bool = False, progress: Progress = no_progress
    ) -> SettlementResult:
        result = self._connection.run(
            path("/periods/{}/settlement", period_id), given(early=early, dry_run=dry_run or None), progress
        )
        return read_answer(SettlementResult, result)


class Clearings(Routes):
    def run(
        self,
        period_id: str,
        *,
        dry_run: bool = False,
        method: Literal["newton", "ascending"] | None = None,
        step: float | None = None,
        deadline_seconds: float | None = None,
        progress: Progress = no_progress,
    ) -> ClearingView:
        body = given(dry_run=dry_run, method=method, step=step, deadline_seconds=deadline_seconds)
        return self.get(self._connection.run(path("/periods/{}/clearings", period_id), body, progress)["clearing_id"])

    def get(self, clearing_id: str) -> ClearingView:
        return self._connection.get(ClearingView, path("/clearings/{}", clearing_id))

    def list(self, period_id: str) -> Iterator[ClearingView]:
        return self._connection.pages(ClearingView, path("/periods/{}/clearings", period_id))

    def goods(self, clearing_id: str) -> Iterator[GoodView]:
        return self._connection.pages(GoodView, path("/clearings/{}/goods", clearing_id))

    def market(self, clearing_id: str) -> Any:
        """The file that `exchange solve market` takes, parsed."""
        return orjson.loads(self._connection.download(path("/clearings/{}/market", clearing_id)))

    def result(self, clearing_id: str) -> Any:
        return orjson.loads(self._connection.download(path("/clearings/{}/result", clearing_id)))
