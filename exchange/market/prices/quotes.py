"""What a statement costs, how much of it can still be had, and what contends for the rest."""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from sqlalchemy import bindparam, exists, func, select
from sqlalchemy.orm import Session

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.scope import Flight, at, during
from exchange.engine.targeting.statements import Statement, statement_json
from exchange.errors import NotFound
from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.infra.money import optional_amount
from exchange.market.blocks.buyers import allowed_for_advertiser, allowed_for_campaign
from exchange.market.campaigns.tables import Campaign
from exchange.market.contracts.offers import expire_offers, first_overdue
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import Page, PublisherShare
from exchange.market.core.tables import StockVersion
from exchange.market.guaranteed.tables import Contract, Offer
from exchange.market.inventory.catalogue import two_figures
from exchange.market.periods.flights import (
    cancellation_terms,
    first_day_on_sale,
    flight_in,
    periods_for,
    shared_by_days,
)
from exchange.market.periods.service import require_trading
from exchange.market.periods.tables import Period
from exchange.market.prices.schemas import Contention, OrderQuoteRequest, QuoteRequest, QuoteView
from exchange.market.stock.avails import Avails, AvailsCache
from exchange.market.stock.trades import LET_GO, Prices, prices_not_taken
from exchange.market.stock.unsold import ANY_PRICE

_BOOKED, _HELD, _OTHER_PERIOD = range(3)
_LATE_CONTRACTS = 32
_CROWD = 3
"""With fewer rivals than this, what they have would give their orders away."""

_OF_PERIOD = Contract.period_id == bindparam("period_id")
_FRESHNESS = select(
    select(StockVersion.version).scalar_subquery(),
    first_overdue(Offer).scalar_subquery(),
    select(func.count()).where(_OF_PERIOD).scalar_subquery(),
    exists().where(
        Offer.advertiser_id == bindparam("caller_id"),
        Offer.period_id == bindparam("period_id"),
        LET_GO,
    ),
).where(Period.id == bindparam("period_id"))
_NEWEST_ACCEPTED = select(Contract.offer_id).where(_OF_PERIOD).order_by(Contract.id.desc()).limit(bindparam("most"))


def open_avails(exchange: Exchange, period_id: str) -> Avails:
    """The avails of a period that trades, once offers that are past their time have let go of their stock."""
    return _fresh(exchange, period_id, None)[0]


def _fresh(exchange: Exchange, period_id: str, caller_id: str | None) -> tuple[Avails, int, bool]:
    """Also how many contracts the period has, and whether the caller may have let an offer go.

    Nearly always, this is a quote's only query.
    """
    if (found := exchange.database.peek(_FRESHNESS, period_id=period_id, caller_id=caller_id, now=now())) is None:
        raise NotFound("period")
    version, overdue_offer, contracts, let_go = found
    if overdue_offer:
        expire_offers(exchange)
    cache = exchange.shared(AvailsCache)
    avails = cache.current(period_id) if overdue_offer else cache.at_least(period_id, version)
    require_trading(avails.period)
    return avails, contracts, let_go or bool(overdue_offer)


def quote(exchange: Exchange, caller: Caller, period_id: str, asked: QuoteRequest) -> QuoteView:
    avails, contracts, let_go = _fresh(exchange, period_id, caller.id)
    period, impressions = avails.period, asked.impressions
    audience = avails.catalogue.checked(asked.targeting, "targeting", only_exclusions=True)
    target, not_taken = during(audience, flight_in(period, asked)), Prices()
    if let_go or asked.campaign_id or avails.has_blocks:
        with exchange.database.read() as db:
            target = at(target, _allowed(db, caller, asked.campaign_id))
            not_taken = prices_not_taken(db, period_id, caller.id).get(caller.id, {}) if let_go else {}
    stock = avails.unsold_for([target], not_taken)
    cpm = stock.price(target, impressions or 0)
    if cpm is None:  # A list may hold values that nobody has, as long as some of it has supply.
        avails.catalogue.checked(audience, "targeting")
    if cpm and not impressions and period.mode == "periodic":
        stock = stock.at_worth(stock.prices.worth_at(not_taken))  # A clearing sets goods' prices afresh.
    found = stock.availability(target, cpm or ANY_PRICE)
    booked, held, other_periods = 0, 0, 0
    if cpm and found.contended:
        claims, contending = _claim_kinds(exchange, avails), stock.contenders(target, cpm)
        shares = np.bincount(claims.current(exchange.database, contracts), contending, 3)
        parts = np.diff(np.rint(shares.cumsum() / shares.sum() * found.contended), prepend=0).astype(int).tolist()
        if not caller.is_admin and 0 < claims.rivals(caller.id, contending) < _CROWD:
            parts = [part and two_figures(part) for part in parts]
        booked, held, other_periods = parts
    flight = Flight(asked.starts_on or period.starts_on, asked.ends_on or period.ends_on)
    return QuoteView(
        targeting=statement_json(audience),
        period_id=period.id,
        starts_on=flight.starts_on,
        ends_on=flight.ends_on,
        impressions=impressions,
        publishers=[
            PublisherShare(id=publisher_id, name=own.publisher.name, impressions=count)
            for (publisher_id, own), count in zip(avails.publishers.items(), found.by_publisher.tolist(), strict=True)
            if count
        ],
        cancellation=cancellation_terms(period, max(flight.starts_on, first_day_on_sale(period))),
        rate_card_version=period.rate_card_version,
        cpm=optional_amount(cpm),
        matched=found.available + found.above_floor + booked + held + other_periods,
        available=found.available,
        contention=Contention(booked=booked, held=held, other_periods=other_periods, above_price=found.above_floor),
    )


def quote_order(exchange: Exchange, caller: Caller, asked: OrderQuoteRequest) -> Page[QuoteView]:
    """A quote for each part into which an order on these days would be split."""
    flight = Flight(asked.starts_on, asked.ends_on)
    with exchange.database.read() as db:
        parts = periods_for(db, flight, purchase=asked.purchase)
    quotes = []
    for period, part in parts:
        share = asked.impressions and shared_by_days(asked.impressions, flight, part)
        quotes.append(
            quote(exchange, caller, period.id, asked.model_copy(update={"impressions": share, **part._asdict()}))
        )
    return Page(data=quotes)


def _allowed(db: Session, caller: Caller, campaign_id: str | None) -> Statement:
    if not campaign_id:
        return allowed_for_advertiser(db, caller.id)
    try:
        return allowed_for_campaign(db, caller.find(db, Campaign, campaign_id, Campaign.advertiser_id).id)
    except NotFound:
        raise NotFound("campaign", field="campaign_id") from None


class _ClaimKinds:
    """Which claims are holds. Accepting an offer moves no stock, so the avails themselves do not know."""

    def __init__(self, avails: Avails) -> None:
        self._period_id = avails.period.id
        self._position: dict[str, int] = {}
        offers = [
            self._position.setdefault(row.offer_id, len(self._position)) if row.period_id == avails.period.id else -1
            for publisher in avails.publishers.values()
            for row in publisher.rows
        ]
        self._offer_of_claim = np.array(offers, np.int64)
        buyers = [row.advertiser_id for publisher in avails.publishers.values() for row in publisher.rows]
        self._buyers, self._buyer_of_claim = np.unique(buyers, return_inverse=True)
        self._kind_of_offer = np.append(np.full(len(self._position), _HELD), _OTHER_PERIOD)
        self._kinds = self._kind_of_offer[self._offer_of_claim]
        self._accepted: set[str] = set()
        self._updating = threading.Lock()

    def rivals(self, advertiser_id: str, contending: Floats) -> int:
        having = np.bincount(self._buyer_of_claim, contending, len(self._buyers)) > 0
        return int(having.sum()) - bool(having[self._buyers == advertiser_id].any())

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


def _claim_kinds(exchange: Exchange, avails: Avails) -> _ClaimKinds:
    known = exchange.shared(_kinds_by_avails)
    return known.get(avails) or known.setdefault(avails, _ClaimKinds(avails))


def _kinds_by_avails(exchange: Exchange) -> WeakKeyDictionary[Avails, _ClaimKinds]:
    return WeakKeyDictionary()
