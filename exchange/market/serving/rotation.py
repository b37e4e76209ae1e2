"""All that one process needs to serve one publisher without touching the database."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from random import Random
from typing import NamedTuple

import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.delivery.decider import Decider
from exchange.engine.delivery.plan import Plan, read_plan
from exchange.engine.representative.objectives import Objective
from exchange.engine.supply.cells import SLOT_SECONDS
from exchange.infra.clock import now, today
from exchange.logs.vocabulary import Vocabulary
from exchange.market.blocks.ads import AdLabels, BlockList, approved_ads, partners
from exchange.market.campaigns.tables import Campaign
from exchange.market.contingent.dispatch import SaleDispatcher
from exchange.market.creatives.schemas import ServedCreative
from exchange.market.creatives.service import served_creative
from exchange.market.creatives.tables import Creative, Review
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.service import saved_options
from exchange.market.periods.tables import Period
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
    labels: AdLabels


class Rotation:
    def __init__(self, db: Session, publisher_id: str, dispatcher: SaleDispatcher | None, fingerprint: object) -> None:
        self.fingerprint = fingerprint
        file = db.scalar(select(StoredPlan.file).where(StoredPlan.publisher_id == publisher_id))
        plan = read_plan(orjson.loads(file)) if file else Plan(Objective.L2, ())
        publisher = db.get_one(Publisher, publisher_id)
        self.decider = Decider(plan, Random())
        self.read_for_sale = replace(plan, lexicon=publisher.lexicon, labels=publisher.labels).read
        """For a contingent sale. The plan's own vocabulary may be older, or there may be no plan."""
        vocabulary = Vocabulary(saved_options(db, publisher_id))
        targetings = [item.targeting for item in plan.bookings] + [
            targeting for floors in plan.floors for targeting in floors.targetings
        ]
        targetings += dispatcher.targetings if dispatcher else ()
        targeted = {(name, value) for targeting in targetings for name, value, _ in targeting.mentions}
        self.rows = ImpressionReader(vocabulary, targeted)
        self.bid_requests = ImpressionReader(vocabulary, targeted, standard_names=True)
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
        days = _present_days(db, publisher_id)
        for campaign_id, creatives in approved_ads(db, publisher, campaigns & days.keys()).items():
            self._ads[campaign_id] = [_ad(stored) for stored in creatives if stored.runs_on(days[campaign_id])]
        self.showable = lru_cache(_SLOTS_IN_MEMORY)(self._showable)
        self.set_of = lru_cache(1)(self.decider.set_of)

    def ads(self, campaign_id: str, sizes: Sizes, blocked: BlockList | None = None) -> Sequence[Ad]:
        ads = self._ads.get(campaign_id, ())
        if blocked:
            ads = [ad for ad in ads if blocked.admit(ad.labels)]
        return [ad for ad in ads if ad.size in sizes] if sizes else ads

    def _showable(self, sizes: Sizes, blocked: BlockList | None) -> int:
        """The set of bookings that have a creative of one of these sizes that is not barred."""
        campaigns = {campaign for campaign in self._ads if self.ads(campaign, sizes, blocked)}
        return self.decider.set_of(name for name, campaign in self.campaign_of.items() if campaign in campaigns)


def _ad(stored: Creative) -> Ad:
    creative = served_creative(stored)
    json = orjson.Fragment(orjson.dumps(creative.model_dump()))
    return Ad(f"{stored.width}x{stored.height}", creative, json, AdLabels.of(stored))


def _present_days(db: Session, publisher_id: str) -> dict[str, date]:
    """For each campaign that has a contract here and is not paused, the date in the period that it runs in."""
    pairs = partners()
    periods = (
        select(pairs.c.campaign_id, Period.id)
        .join(Period, Period.id == pairs.c.period_id)
        .join(Campaign, Campaign.id == pairs.c.campaign_id)
        .where(pairs.c.publisher_id == publisher_id, ~Campaign.paused)
    )
    found = [(campaign_id, db.get_one(Period, period_id)) for campaign_id, period_id in db.execute(periods.distinct())]
    found.sort(key=lambda row: row[1].state == "running")
    return {campaign_id: today(period.time_zone) for campaign_id, period in found}


def current_rotation(
    db: Session, publisher_id: str, dispatcher: SaleDispatcher | None, known: Rotation | None
) -> Rotation:
    """`known`, unless something in it has changed."""
    own = select(Contract.campaign_id).join(Booking, Booking.contract_id == Contract.id)
    own = own.where(Booking.publisher_id == publisher_id, Booking.state == "booked")
    relevant = Campaign.id.in_(own) | Campaign.id.in_(dispatcher.campaign_ids if dispatcher else ())
    dated = func.count(func.coalesce(Creative.starts_on, Creative.ends_on))
    creatives = db.execute(
        select(dated, func.count(), func.count(Creative.retired_at)).join_from(Creative, Campaign).where(relevant)
    ).one()
    settings = Publisher.log_options, Publisher.blocks, Publisher.requires_approval, Publisher.supply_version
    fingerprint = (
        dispatcher and (dispatcher.campaign_ids, dispatcher.targetings),
        input_fingerprints(db, Booking.publisher_id == publisher_id),
        db.scalar(select(StoredPlan.version).where(StoredPlan.publisher_id == publisher_id)),
        tuple(db.execute(select(*settings).where(Publisher.id == publisher_id)).one()),
        tuple(creatives),
        creatives[0] and int(now().timestamp()) // SLOT_SECONDS,  # A day may begin at any quarter hour.
        db.scalar(select(func.count()).where(Review.publisher_id == publisher_id)),
        set(db.scalars(select(Campaign.id).where(relevant, Campaign.paused))),
    )
    return known if known and known.fingerprint == fingerprint else Rotation(db, publisher_id, dispatcher, fingerprint)
