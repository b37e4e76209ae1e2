"""A throw-away exchange, reached through the services that its routes call. No rule of the market is written here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from exchange.app import create_exchange, job_handlers, prepare_database
from exchange.engine.clearing.market import Lot
from exchange.engine.targeting.statements import Statement, parse_statement, statement_json
from exchange.errors import Refusal
from exchange.infra.jobs.running import run_unfinished
from exchange.infra.jobs.tables import Job
from exchange.infra.settings import Settings
from exchange.infra.tables import JsonRows
from exchange.market.accounts.first_admin import ensure_admin
from exchange.market.accounts.keys import authenticate
from exchange.market.accounts.schemas import NewAccount
from exchange.market.accounts.service import create_account
from exchange.market.audit.service import audit
from exchange.market.campaigns import demand, what_if
from exchange.market.campaigns.schemas import (
    NewCampaign,
    NewDemand,
    SubmittedDemand,
    UtilityView,
    WhatIfAnswer,
    WhatIfQuestion,
)
from exchange.market.campaigns.service import create_campaign, find_campaign
from exchange.market.campaigns.utility import utility_view
from exchange.market.clearings.schemas import NewClearing
from exchange.market.clearings.service import start_clearing
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import JobView
from exchange.market.guaranteed import offers, purchases
from exchange.market.guaranteed.bookings import BookingFilter, all_bookings
from exchange.market.guaranteed.delivery import report_delivery
from exchange.market.guaranteed.schemas import (
    MAX_REPORTED_ROWS,
    BookingView,
    ContractView,
    DeliveryReport,
    NewPurchase,
    OfferView,
)
from exchange.market.inventory.declared import declare_lots
from exchange.market.inventory.schemas import DeclaredLots
from exchange.market.periods.schemas import Mode, NewPeriod
from exchange.market.periods.service import open_period
from exchange.market.prices.cards import rate_card
from exchange.market.prices.quotes import quote
from exchange.market.prices.schemas import QuoteRequest, QuoteView
from exchange.market.settlement.schemas import NewSettlement
from exchange.market.settlement.settling import start_settlement
from exchange.simulation.publishers import PERIOD_DAYS

Card = dict[Statement, float]

# Periods in the past are replays, which trade until they are settled whatever the clock says.
_FIRST_DAY = date(2001, 1, 1)


class Buying(NamedTuple):
    """An advertiser's account and its one campaign."""

    caller: Caller
    campaign_id: str


class _Undone(Exception):
    pass


@contextmanager
def open_venue() -> Iterator["Venue"]:
    with TemporaryDirectory() as folder:
        # Unlike `Settings()`, this reads no environment, which may name a real database.
        settings = Settings.model_construct(data_dir=Path(folder))
        with closing(create_exchange(settings)) as exchange:
            prepare_database(exchange)
            yield Venue(exchange)


class Venue:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self._read, self._write = exchange, exchange.database.read, exchange.database.write
        self._admin = authenticate(exchange.database, self._write(lambda db: ensure_admin(db, None)) or "")

    def join(self, name: str, role: str) -> Caller:
        new = NewAccount.model_validate({"name": name, "role": role})
        account = self._write(lambda db: create_account(self._exchange, db, self._admin, new))
        return authenticate(self._exchange.database, account.api_key)

    def join_to_buy(self, name: str) -> Buying:
        caller = self.join(name, "advertiser")
        return Buying(caller, self._write(lambda db: create_campaign(db, caller, NewCampaign(name=name))).id)

    def open_period(self, number: int, mode: Mode) -> str:
        start = _FIRST_DAY + timedelta(number * PERIOD_DAYS)
        new = NewPeriod(name=str(number), starts_on=start, ends_on=start + timedelta(PERIOD_DAYS - 1), mode=mode)
        return self._write(lambda db: open_period(self._exchange, db, self._admin, new)).id

    def declare(self, publisher: Caller, period_id: str, lots: Sequence[Lot]) -> None:
        rows = [
            {"attributes": statement_json(lot.attributes), "impressions": lot.impressions, "floor_cpm": lot.floor_cpm}
            for lot in lots
        ]
        declared = DeclaredLots.model_validate({"lots": rows})
        self._write(lambda db: declare_lots(self._exchange, db, publisher.id, period_id, declared))

    def card(self, period_id: str) -> Card:
        return {parse_statement(p.targeting): float(p.cpm) for p in rate_card(self._exchange, period_id).prices}

    def quote(self, buyer: Buying, period_id: str, good: Statement, impressions: int | None = None) -> QuoteView:
        return quote(
            self._exchange,
            buyer.caller,
            period_id,
            QuoteRequest.model_construct(targeting=good, impressions=impressions),
        )

    def ask(self, buyer: Buying, period_id: str, lines: JsonRows, **terms: Any) -> SubmittedDemand:
        new = NewDemand.model_validate({"period_id": period_id, "lines": lines, **terms})
        priced = demand.price_demand(self._exchange, *buyer, new)
        return self._write(lambda db: demand.submit_demand(db, buyer.caller, priced))

    def withdraw(self, buyer: Buying, demand_id: str) -> None:
        self._write(lambda db: demand.withdraw_demand(db, *buyer, demand_id))

    def what_if_question(self, buyer: Buying) -> WhatIfQuestion:
        with self._read() as db:
            return what_if.what_if_question(self._exchange, db, find_campaign(db, *buyer))

    def answer_what_if(self, buyer: Buying, lines: JsonRows) -> None:
        answer = WhatIfAnswer.model_validate({"lines": lines})
        self._write(lambda db: what_if.answer_what_if(db, find_campaign(db, *buyer, lock=True), answer))

    def utility(self, buyer: Buying) -> UtilityView | None:
        with self._read() as db:
            campaign = find_campaign(db, *buyer)
            return utility_view(campaign) if campaign.utility else None

    def clear(self, period_id: str) -> None:
        self._finish(lambda db: start_clearing(self._exchange, db, self._admin, period_id, NewClearing()))

    def last_offer(self, buyer: Buying, period_id: str) -> OfferView:
        with self._read() as db:
            return offers.list_offers(db, buyer.caller, Paging(limit=1, newest_first=True), period_id).data[0]

    def accept(self, buyer: Buying, offer: OfferView) -> ContractView:
        return self._write(lambda db: offers.accept_offer(db, buyer.caller, offer.id))

    def decline(self, buyer: Buying, offer: OfferView) -> None:
        self._write(lambda db: offers.decline_offer(self._exchange, db, buyer.caller, offer.id))

    def purchase(self, buyer: Buying, period_id: str, version: int, lines: JsonRows) -> ContractView:
        return self._write(self._purchasing(buyer, period_id, version, lines))

    def purchase_and_undo(self, buyer: Buying, period_id: str, version: int, lines: JsonRows) -> None:
        """Raises what `purchase` would."""
        purchasing = self._purchasing(buyer, period_id, version, lines)

        def undone(db: Session) -> None:
            purchasing(db)
            raise _Undone

        with suppress(_Undone):
            self._write(undone)

    def _purchasing(
        self, buyer: Buying, period_id: str, version: int, lines: JsonRows
    ) -> Callable[[Session], ContractView]:
        new = NewPurchase.model_validate({"period_id": period_id, "rate_card_version": version, "lines": lines})
        priced = purchases.check_purchase(self._exchange, *buyer, new)
        return lambda db: purchases.purchase(self._exchange, db, *buyer, priced)

    def bookings(self, publisher: Caller, period_id: str) -> list[BookingView]:
        with self._read() as db:
            return all_bookings(db, publisher, BookingFilter(period_id))

    def report(self, publisher: Caller, delivered: Sequence[tuple[BookingView, int]]) -> None:
        rows = [{"booking_id": b.id, "day": b.starts_on, "impressions": count} for b, count in delivered]

        def report_all(db: Session) -> None:
            for first in range(0, len(rows), MAX_REPORTED_ROWS):
                report = DeliveryReport.model_validate({"rows": rows[first : first + MAX_REPORTED_ROWS]})
                report_delivery(db, publisher.id, report)

        self._write(report_all)

    def settle(self, period_id: str) -> Decimal:
        """Returns what advertisers were billed."""
        job = self._finish(lambda db: start_settlement(self._exchange, db, self._admin, period_id, NewSettlement()))
        return Decimal(job["billed"])

    def audit_faults(self) -> list[str]:
        return [fault for result in audit(self._exchange) for fault in result.faults]

    def _finish(self, start: Callable[[Session], JobView]) -> dict[str, Any]:
        job_id = self._write(start).id
        run_unfinished(self._exchange.database, job_handlers(self._exchange))
        with self._read() as db:
            job = db.get_one(Job, job_id)
        if job.error:
            raise Refusal(job.error["detail"], code=job.error["code"])
        return job.result or {}
