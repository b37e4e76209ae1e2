"""Whose loss it was when a booking's ads did not run: the publisher's, the buyer's, or nobody's."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session, defer

from exchange.infra.clock import end_of, now, start_of
from exchange.market.blocks.ads import AdLabels, BlockList
from exchange.market.campaigns.tables import Pause
from exchange.market.creatives.tables import Creative, Review
from exchange.market.guaranteed.at_risk import booking_start
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period

_HALF = 0.49
"""Of a day, with room for a clock's seconds."""

_Spell = tuple[datetime, datetime]


class SharesOfTime(NamedTuple):
    """Of a booking's flight. The rest was cancelled, has yet to come, or had only creatives that were refused."""

    owed: float
    """By its publisher."""
    unused: float
    """By its buyer, which had paused or had no creative."""
    lost_days: Sequence[date] = ()
    """Those of which the publisher owed less than half."""


class AdHistory:
    """When the campaigns of a period were paused, and when each of their creatives could run."""

    def __init__(self, db: Session, period: Period) -> None:
        self._period, self._now = period, now()
        buying = select(Contract.campaign_id).where(Contract.period_id == period.id)
        self._pauses: dict[str, list[Pause]] = defaultdict(list)
        for pause in db.scalars(select(Pause).where(Pause.campaign_id.in_(buying))):
            self._pauses[pause.campaign_id].append(pause)
        self._creatives: dict[str, list[Creative]] = defaultdict(list)
        for creative in db.scalars(
            select(Creative).where(Creative.campaign_id.in_(buying)).options(defer(Creative.markup))
        ):
            self._creatives[creative.campaign_id].append(creative)
        self._reviews: dict[tuple[str, str], list[Review]] = defaultdict(list)
        reviews = select(Review).join(Creative).where(Creative.campaign_id.in_(buying))
        for review in db.scalars(reviews.order_by(Review.id)):
            self._reviews[review.creative_id, review.publisher_id].append(review)
        self._blocks = {name: BlockList.of(own) for name, own in db.execute(select(Publisher.id, Publisher.blocks))}

    def shares_of_time(
        self, booking: Booking, campaign_id: str, signed_at: datetime, served: Mapping[date, int]
    ) -> SharesOfTime:
        """A publisher owes a whole day on which something ran or an ad was always ready, less any time paused."""
        period, stopped_at = self._period, booking.cancelled_at or self._now
        if period.replay:  # No time passes, so a pause that stands is for all of it.
            is_paused = any(pause.resumed_at is None for pause in self._pauses[campaign_id])
            return SharesOfTime(float(not booking.cancelled_at and not is_paused), float(is_paused))
        pauses = self._paused(campaign_id)
        given = {creative: self._in_rotation(creative) for creative in self._creatives[campaign_id]}
        refused = {creative: self._refused(creative, booking.publisher_id) for creative in given}
        days = booking.flight.days
        edges = [booking_start(period, booking), *(end_of(day, period.time_zone) for day in days)]
        owed, unused = dict[date, timedelta](), timedelta()
        for day, (start, end) in zip(days, pairwise(edges), strict=True):
            held = max(start, signed_at), min(end, stopped_at)
            if held[1] <= held[0]:
                continue
            offered = [c for c in given if c.created_at < held[1] and c.outlived(signed_at) and c.runs_on(day)]
            ready = [given[creative] for creative in offered if not _time_in(refused[creative], *held)]
            if offered and not ready and not served.get(day):
                continue
            unused += (paused := _time_in(pauses, *held))
            if not served.get(day):
                unused += held[1] - held[0] - (covered := _time_in([*pauses, *ready], *held))
                if covered < end - start:
                    continue
            if end <= stopped_at:
                owed[day] = end - start - paused
        length, lengths = edges[-1] - edges[0], zip(days, pairwise(edges), strict=True)
        lost_days = [day for day, (start, end) in lengths if owed.get(day, timedelta()) < _HALF * (end - start)]
        return SharesOfTime(sum(owed.values(), timedelta()) / length, unused / length, lost_days)

    def time_without_ads(self, campaign_id: str, publisher: Publisher, since: datetime) -> timedelta:
        """Until now, for whatever cause."""
        showable = []
        for creative in self._creatives[campaign_id]:
            if self._blocks[publisher.id].admit(AdLabels.of(creative)):
                reviews, (first, last) = self._reviews[creative.id, publisher.id], self._in_rotation(creative)
                answers = [not publisher.requires_approval, *(review.approved for review in reviews)]
                spells = pairwise([first, *(review.created_at for review in reviews), last])
                showable += [(max(first, a), min(last, b)) for (a, b), ok in zip(spells, answers, strict=True) if ok]
        pauses = self._paused(campaign_id)
        running = _time_in([*showable, *pauses], since, self._now) - _time_in(pauses, since, self._now)
        return max(self._now - since, timedelta()) - running

    def _paused(self, campaign_id: str) -> list[_Spell]:
        return [(pause.paused_at, pause.resumed_at or self._now) for pause in self._pauses[campaign_id]]

    def _in_rotation(self, creative: Creative) -> _Spell:
        start, end, time_zone = creative.created_at, creative.retired_at or self._now, self._period.time_zone
        if creative.starts_on:
            start = max(start, start_of(creative.starts_on, time_zone))
        return start, min(end, end_of(creative.ends_on, time_zone)) if creative.ends_on else end

    def _refused(self, creative: Creative, publisher_id: str) -> list[_Spell]:
        """One that only awaits approval is not refused, so that delay is the publisher's."""
        if not self._blocks[publisher_id].admit(AdLabels.of(creative)):
            return [(creative.created_at, self._now)]
        reviews = self._reviews[creative.id, publisher_id]
        ends = [*(review.created_at for review in reviews[1:]), self._now]
        return [(review.created_at, end) for review, end in zip(reviews, ends, strict=False) if not review.approved]


def _time_in(spells: Iterable[_Spell], start: datetime, end: datetime) -> timedelta:
    """How much of the time from `start` to `end` lies in at least one of them."""
    total = timedelta()
    for opens, closes in sorted(spells):
        if (first := max(opens, start)) < (last := min(closes, end)):
            total, start = total + (last - first), last
    return total
