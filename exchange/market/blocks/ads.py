"""Which creatives a publisher shows: those that it has not blocked or rejected, and approved if it asks to."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import Subquery, select, union_all
from sqlalchemy.orm import Session, defer

from exchange.infra.clock import now
from exchange.infra.database import in_batches
from exchange.infra.tables import JsonObject
from exchange.market.campaigns.tables import Campaign
from exchange.market.contingent.tables import ContingentContract, Sale
from exchange.market.creatives.schemas import ReviewStatus, ReviewView
from exchange.market.creatives.tables import IN_ROTATION, Creative, Review
from exchange.market.events.feed import NewEvent, notify
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.inventory.tables import Publisher

BLOCKED = "The publisher does not take this creative."
"""All that a buyer is told of a block."""


class AdLabels(NamedTuple):
    domains: frozenset[str]
    """Its landing domain, and each domain above that."""
    categories: frozenset[str]
    """In lower case, with their parents."""

    @classmethod
    def of(cls, creative: Creative) -> "AdLabels":
        parts = creative.landing_domain.split(".")
        return cls(
            frozenset(".".join(parts[start:]) for start in range(len(parts))),
            frozenset(code.lower() for full in creative.categories for code in (full, full.partition("-")[0])),
        )


class BlockList(NamedTuple):
    """What a publisher or an auction will not show."""

    domains: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    all_domains_but: frozenset[str] = frozenset()

    @classmethod
    def of(cls, blocks: JsonObject | None) -> "BlockList":
        return cls(frozenset(blocks["domains"]), frozenset(map(str.lower, blocks["categories"]))) if blocks else cls()

    def admit(self, ad: AdLabels) -> bool:
        listed = not self.all_domains_but or not self.all_domains_but.isdisjoint(ad.domains)
        return listed and self.domains.isdisjoint(ad.domains) and self.categories.isdisjoint(ad.categories)


def standings(db: Session, publisher: Publisher, creatives: Iterable[Creative]) -> dict[Creative, ReviewView]:
    """A block outweighs an approval."""
    listed, blocked, latest = list(creatives), BlockList.of(publisher.blocks), dict[str, Review]()
    for batch in in_batches([creative.id for creative in listed]):
        reviews = select(Review).where(Review.publisher_id == publisher.id, Review.creative_id.in_(batch))
        latest |= {review.creative_id: review for review in db.scalars(reviews.order_by(Review.id))}

    def standing(creative: Creative) -> tuple[ReviewStatus, str | None]:
        review = latest.get(creative.id)
        if review and not review.approved:
            return "rejected", review.reason
        if not blocked.admit(AdLabels.of(creative)):
            return "rejected", BLOCKED
        return "approved" if review or not publisher.requires_approval else "pending", None

    return {
        creative: ReviewView(publisher_id=publisher.id, publisher=publisher.name, status=status, reason=reason)
        for creative in listed
        for status, reason in [standing(creative)]
    }


def creatives_that_are(
    db: Session, status: ReviewStatus, publisher: Publisher, campaign_ids: Collection[str]
) -> list[Creative]:
    """Of those in rotation."""
    running = [
        creative
        for batch in in_batches(sorted(campaign_ids))
        for creative in db.scalars(select(Creative).where(Creative.campaign_id.in_(batch), IN_ROTATION))
    ]
    return [creative for creative, review in standings(db, publisher, running).items() if review.status == status]


def approved_ads(db: Session, publisher: Publisher, campaign_ids: Collection[str]) -> defaultdict[str, list[Creative]]:
    """By campaign, those that the publisher would show on their days."""
    ads = defaultdict(list)
    for creative in creatives_that_are(db, "approved", publisher, campaign_ids):
        ads[creative.campaign_id].append(creative)
    return ads


def refused_bookings(db: Session, contracts: Sequence[Contract], bookings: Sequence[Booking]) -> set[str]:
    """The ids of those whose publisher has rejected or blocked every creative that the contract has had.

    One must have come within a day of its start, or a late one could wipe out the days for which there was none.
    """
    if not bookings:
        return set()
    given = select(Creative).where(Creative.campaign_id.in_({contract.campaign_id for contract in contracts}))
    creatives, had = db.scalars(given.options(defer(Creative.markup))).all(), dict[str | None, list[Creative]]()
    for contract in contracts:
        had[contract.id] = [
            c for c in creatives if c.campaign_id == contract.campaign_id and c.outlived(contract.created_at)
        ]
    publishers = db.scalars(select(Publisher).where(Publisher.id.in_({b.publisher_id for b in bookings}))).all()
    reviews = {publisher.id: standings(db, publisher, creatives) for publisher in publishers}
    return {
        booking.id
        for booking in bookings
        if {reviews[booking.publisher_id][creative].status for creative in had[booking.contract_id]} == {"rejected"}
        and min(creative.created_at for creative in had[booking.contract_id])
        < (booking.starts_at or now()) + timedelta(1)
    }


def ask_for_approval(db: Session, campaign_id: str, publisher_ids: Collection[str]) -> None:
    """Tell those of the publishers that have creatives of the campaign to approve."""
    asking = select(Publisher).where(Publisher.requires_approval, Publisher.id.in_(publisher_ids))
    for publisher in db.scalars(asking).all():
        if pending := sorted(creative.id for creative in creatives_that_are(db, "pending", publisher, [campaign_id])):
            message = f"Creatives of {db.get_one(Campaign, campaign_id).name} await your approval: {len(pending)}."
            details = {"campaign_id": campaign_id, "creative_ids": pending}
            notify(db, [NewEvent(publisher.id, "creative_pending", message, details)])


def partners() -> Subquery:
    """Each `campaign_id` and `publisher_id` that have an active contract of either kind, with its `period_id`."""
    booked = (
        select(Contract.campaign_id, Booking.publisher_id, Contract.period_id)
        .join(Booking, Booking.contract_id == Contract.id)
        .where(Booking.state == "booked")
    )
    contingent = (
        select(ContingentContract.campaign_id, Sale.publisher_id, Sale.period_id)
        .join_from(ContingentContract, Sale)
        .where(ContingentContract.state == "active")
    )
    return union_all(booked, contingent).subquery()


def publishers_of_campaign(db: Session, campaign_id: str) -> list[str]:
    pairs = partners()
    return sorted(db.scalars(select(pairs.c.publisher_id).where(pairs.c.campaign_id == campaign_id).distinct()))
