"""All that one process needs to serve one publisher without touching the database."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from random import Random
from typing import NamedTuple

import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.delivery.decider import Decider
from exchange.engine.delivery.plan import Plan, read_plan
from exchange.engine.representative.objectives import Objective
from exchange.logs.vocabulary import Vocabulary
from exchange.market.contingent.dispatch import SaleDispatcher
from exchange.market.creatives.schemas import ServedCreative
from exchange.market.creatives.service import creative_view
from exchange.market.creatives.tables import IN_ROTATION, Creative
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.service import saved_options
from exchange.market.plans.schedule import input_fingerprints
from exchange.market.plans.tables import BookingTerms, StoredPlan
from exchange.market.serving.impressions import ImpressionReader

Sizes = frozenset[str]
"""Such as 300x250. Empty where any size fits."""

_SLOTS_IN_MEMORY = 256


class Ad(NamedTuple):
    size: str
    creative: ServedCreative
    json: orjson.Fragment
    domains: frozenset[str]
    """Its landing domain, and each domain above that."""
    categories: frozenset[str]
    """In lower case, with their parents."""


class BlockList(NamedTuple):
    """What an auction will not show."""

    domains: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    all_domains_but: frozenset[str] = frozenset()

    def admit(self, ad: Ad) -> bool:
        listed = not self.all_domains_but or not self.all_domains_but.isdisjoint(ad.domains)
        return listed and self.domains.isdisjoint(ad.domains) and self.categories.isdisjoint(ad.categories)


class Rotation:
    def __init__(self, db: Session, publisher_id: str, dispatcher: SaleDispatcher | None, fingerprint: object) -> None:
        self.fingerprint = fingerprint
        file = db.scalar(select(StoredPlan.file).where(StoredPlan.publisher_id == publisher_id))
        plan = read_plan(orjson.loads(file)) if file else Plan(Objective.L2, ())
        self.decider = Decider(plan, Random())
        vocabulary = Vocabulary(saved_options(db, publisher_id))
        targetings = [item.targeting for item in plan.bookings] + [
            targeting for floors in plan.floors for targeting in floors.targetings
        ]
        targetings += dispatcher.targetings if dispatcher else ()
        targeted = {
            (name, value)
            for targeting in targetings
            for name, values in targeting.named_values.items()
            for value in values
        }
        self.rows, self.bid_requests = ImpressionReader(vocabulary, targeted), ImpressionReader(vocabulary)
        booked = (
            select(Booking.id, Contract.campaign_id, BookingTerms.deal_id)
            .join(Contract, Contract.id == Booking.contract_id)
            .outerjoin(BookingTerms, BookingTerms.booking_id == Booking.id)
            .where(Booking.publisher_id == publisher_id, Booking.state == "booked")
        )
        planned = {booking.id for booking in plan.bookings}
        rows = [row for row in db.execute(booked) if row.id in planned]
        self.campaign_of: dict[str, str] = {row.id: row.campaign_id for row in rows}
        self.bookings_by_deal: dict[str, list[str]] = defaultdict(list)
        for row in rows:
            self.bookings_by_deal[row.deal_id or row.id].append(row.id)
        self._ads: dict[str, list[Ad]] = defaultdict(list)
        campaigns = {*self.campaign_of.values(), *(dispatcher.campaign_ids if dispatcher else ())}
        for stored in db.scalars(select(Creative).where(Creative.campaign_id.in_(campaigns), IN_ROTATION)):
            self._ads[stored.campaign_id].append(_ad(stored))
        self.showable = lru_cache(_SLOTS_IN_MEMORY)(self._showable)
        self.set_of = lru_cache(1)(self.decider.set_of)

    def ads(self, campaign_id: str, sizes: Sizes, blocked: BlockList | None = None) -> Sequence[Ad]:
        ads = self._ads.get(campaign_id, ())
        if blocked:
            ads = list(filter(blocked.admit, ads))
        return [ad for ad in ads if ad.size in sizes] if sizes else ads

    def _showable(self, sizes: Sizes, blocked: BlockList | None) -> int:
        """The set of bookings that have a creative of one of these sizes that is not barred."""
        campaigns = {campaign for campaign in self._ads if self.ads(campaign, sizes, blocked)}
        return self.decider.set_of(name for name, campaign in self.campaign_of.items() if campaign in campaigns)


def _ad(stored: Creative) -> Ad:
    fields = creative_view(stored).model_dump(include=set(ServedCreative.model_fields))
    labels = stored.landing_domain.split(".")
    return Ad(
        f"{stored.width}x{stored.height}",
        ServedCreative(**fields),
        orjson.Fragment(orjson.dumps(fields)),
        frozenset(".".join(labels[start:]) for start in range(len(labels))),
        frozenset(code.lower() for full in stored.categories for code in (full, full.partition("-")[0])),
    )


def current_rotation(
    db: Session, publisher_id: str, dispatcher: SaleDispatcher | None, known: Rotation | None
) -> Rotation:
    """`known`, unless something in it has changed."""
    own = select(Contract.campaign_id).join(Booking, Booking.contract_id == Contract.id)
    own = own.where(Booking.publisher_id == publisher_id, Booking.state == "booked")
    relevant = Creative.campaign_id.in_(own) | Creative.campaign_id.in_(dispatcher.campaign_ids if dispatcher else ())
    fingerprint = (
        dispatcher and (dispatcher.campaign_ids, dispatcher.targetings),
        input_fingerprints(db, Booking.publisher_id == publisher_id),
        db.scalar(select(StoredPlan.version).where(StoredPlan.publisher_id == publisher_id)),
        db.scalar(select(Publisher.log_options).where(Publisher.id == publisher_id)),
        tuple(db.execute(select(func.count(), func.count(Creative.retired_at)).where(relevant)).one()),
    )
    return known if known and known.fingerprint == fingerprint else Rotation(db, publisher_id, dispatcher, fingerprint)
