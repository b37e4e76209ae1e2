"""What a statement costs, how much of it can still be had, and what contends for the rest."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import func, select

from exchange.engine.arrays import Ints
from exchange.engine.statements import Statement, statement_json
from exchange.engine.stock.model import Availability
from exchange.infra.money import net_cpm_micros, optional_amount
from exchange.infra.recent import Recent
from exchange.market.context import Exchange
from exchange.market.contracts.release import expire_offers
from exchange.market.contracts.tables import Contract, Offer
from exchange.market.periods.service import require_trading
from exchange.market.prices.schemas import Contention, QuoteView
from exchange.market.stock.book import Book, Books

_BOOKED, _HELD, _OTHER_PERIOD = range(3)


class Priced(NamedTuple):
    cpm_micros: int | None
    max_floor_micros: int | None
    availability: Availability


def open_book(exchange: Exchange, period_id: str) -> Book:
    """The book of a period that trades, once offers that are past their time have let go of their stock."""
    expire_offers(exchange)
    book = exchange.shared(Books).current(period_id)
    require_trading(book.period)
    return book


def price_and_availability(book: Book, target: Statement) -> Priced:
    cpm = book.prices.cpm_micros(target)
    # A clearing can raise the price to any floor. A purchase gets only what the posted price pays for.
    posted = cpm is not None and book.period.mode == "continuous"
    max_floor = net_cpm_micros(cpm, book.period.fee_ppm) if cpm and posted else None
    return Priced(cpm, max_floor, book.stock.availability(target, max_floor))


def quote(exchange: Exchange, period_id: str, target: Statement) -> QuoteView:
    book = open_book(exchange, period_id)
    book.catalogue.check(target, "targeting")
    cpm, max_floor, found = price_and_availability(book, target)
    booked, held, other_periods = 0, 0, 0
    if found.contended:
        kinds = exchange.shared(_ClaimKinds).of(book)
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

    def __init__(self, exchange: Exchange) -> None:
        self._database = exchange.database
        self._offers: Recent[Book, tuple[dict[str, int], Ints]] = Recent(4)
        self._kinds: Recent[tuple[Book, int], Ints] = Recent(4)

    def of(self, book: Book) -> Ints:
        with self._database.read() as db:
            contracts = db.scalars(select(func.count()).where(Contract.period_id == book.period.id)).one()
        return self._kinds.get((book, contracts), lambda: self._read(book))

    def _read(self, book: Book) -> Ints:
        position, offer_of_claim = self._offers.get(book, lambda: _offers_of_claims(book))
        with self._database.read() as db:
            still_open = db.scalars(select(Offer.id).where(Offer.period_id == book.period.id, Offer.state == "open"))
            held = [position[offer_id] for offer_id in still_open if offer_id in position]
        kinds = np.append(np.full(len(position), _BOOKED), _OTHER_PERIOD)
        kinds[held] = _HELD
        return kinds[offer_of_claim]


def _offers_of_claims(book: Book) -> tuple[dict[str, int], Ints]:
    """A position for each of the period's offers, and each claim's offer's position, or -1 in another period."""
    position: dict[str, int] = {}
    offers = [
        position.setdefault(row.offer_id, len(position)) if row.period_id == book.period.id else -1
        for publisher in book.publishers.values()
        for row in publisher.rows
    ]
    return position, np.array(offers, np.int64)
