"""What a statement costs, how much of it can still be had, and what contends for the rest."""

import threading
from typing import NamedTuple

import numpy as np
from sqlalchemy import bindparam, func, select

from exchange.engine.arrays import Ints
from exchange.engine.statements import Statement, statement_json
from exchange.engine.stock.model import Availability
from exchange.engine.stock.timeline import ANY_FLOOR
from exchange.errors import NotFound
from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.infra.money import net_cpm_micros, optional_amount
from exchange.infra.recent import Recent
from exchange.market.context import Exchange
from exchange.market.contracts.release import FIRST_OVERDUE, expire_offers
from exchange.market.contracts.tables import Contract
from exchange.market.periods.service import require_trading
from exchange.market.periods.tables import Period
from exchange.market.prices.schemas import Contention, QuoteView
from exchange.market.stock.book import Book, Books
from exchange.market.stock.tables import StockVersion

_BOOKED, _HELD, _OTHER_PERIOD = range(3)
_BOOKS_IN_MEMORY = 4
_LATE_CONTRACTS = 32

_OF_PERIOD = Contract.period_id == bindparam("period_id")
_STANDING = select(
    select(StockVersion.version).scalar_subquery(),
    FIRST_OVERDUE.scalar_subquery(),
    select(func.count()).where(_OF_PERIOD).scalar_subquery(),
).where(Period.id == bindparam("period_id"))
_NEWEST_ACCEPTED = select(Contract.offer_id).where(_OF_PERIOD).order_by(Contract.id.desc()).limit(bindparam("most"))


class Priced(NamedTuple):
    cpm_micros: int | None
    max_floor_micros: int
    availability: Availability


def open_book(exchange: Exchange, period_id: str) -> Book:
    """The book of a period that trades, once offers that are past their time have let go of their stock."""
    return _book_and_contracts(exchange, period_id)[0]


def _book_and_contracts(exchange: Exchange, period_id: str) -> tuple[Book, int]:
    """Also how many contracts the period has. Nearly always, this is a quote's only query."""
    if (standing := exchange.database.peek(_STANDING, period_id=period_id, now=now())) is None:
        raise NotFound("period")
    version, overdue_offer, contracts = standing
    if overdue_offer:
        expire_offers(exchange)
    books = exchange.shared(Books)
    book = books.current(period_id) if overdue_offer else books.at_least(period_id, version)
    require_trading(book.period)
    return book, contracts


def price_and_availability(book: Book, target: Statement) -> Priced:
    cpm = book.prices.cpm_micros(target)
    max_floor = floor_within_reach(book, cpm)
    return Priced(cpm, max_floor, book.stock.availability(target, max_floor))


def floor_within_reach(book: Book, cpm_micros: int | None) -> int:
    """A clearing can raise the price to any floor. A purchase gets only what the posted price pays for."""
    if cpm_micros and book.period.mode == "continuous":
        return net_cpm_micros(cpm_micros, book.period.fee_ppm)
    return ANY_FLOOR


def quote(exchange: Exchange, period_id: str, target: Statement) -> QuoteView:
    book, contracts = _book_and_contracts(exchange, period_id)
    cpm, max_floor, found = price_and_availability(book, target)
    if cpm is None:  # A list may hold values that nobody has, as long as some of it has supply.
        book.catalogue.check(target, "targeting")
    booked, held, other_periods = 0, 0, 0
    if found.contended:
        kinds = exchange.shared(_claim_kinds).get(book, lambda: _ClaimKinds(book)).current(exchange.database, contracts)
        shares = np.bincount(kinds, book.stock.contenders(target, max_floor), 3)
        booked, held, other_periods = np.diff(np.rint(shares.cumsum() / shares.sum() * found.contended), prepend=0)
    return QuoteView(
        targeting=statement_json(target),
        rate_card_version=book.period.rate_card_version,
        cpm=optional_amount(cpm),
        matched=found.matched,
        available=found.available,
        contention=Contention(booked=booked, held=held, other_periods=other_periods, above_price=found.above_floor),
    )


class _ClaimKinds:
    """Which of a book's claims are holds. Accepting an offer moves no stock, so the book itself does not know."""

    def __init__(self, book: Book) -> None:
        self._period_id = book.period.id
        self._position: dict[str, int] = {}
        offers = [
            self._position.setdefault(row.offer_id, len(self._position)) if row.period_id == book.period.id else -1
            for publisher in book.publishers.values()
            for row in publisher.rows
        ]
        self._offer_of_claim = np.array(offers, np.int64)
        self._kind_of_offer = np.append(np.full(len(self._position), _HELD), _OTHER_PERIOD)
        self._kinds = self._kind_of_offer[self._offer_of_claim]
        self._accepted: set[str] = set()
        self._updating = threading.Lock()

    def current(self, database: Database, contracts: int) -> Ints:
        with self._updating:
            # Contracts are never deleted. The unseen ones are the newest, unless one took long to commit.
            for limit in (contracts - len(self._accepted) + _LATE_CONTRACTS, 2 * contracts):
                if contracts > len(self._accepted):
                    with database.read() as db:
                        newest = db.connection().scalars(
                            _NEWEST_ACCEPTED, {"period_id": self._period_id, "most": limit}
                        )
                        self._note(set(newest) - self._accepted)
            return self._kinds

    def _note(self, accepted: set[str]) -> None:
        self._accepted |= accepted
        self._kind_of_offer[[self._position[offer_id] for offer_id in accepted if offer_id in self._position]] = _BOOKED
        self._kinds = self._kind_of_offer[self._offer_of_claim]


def _claim_kinds(exchange: Exchange) -> Recent[Book, _ClaimKinds]:
    return Recent(_BOOKS_IN_MEMORY)
