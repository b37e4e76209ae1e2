"""Making a publisher's delivery plan from its bookings."""

import math
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta

import orjson
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.control import Deadline
from exchange.engine.delivery.eligibility import Need
from exchange.engine.delivery.pacing import BookingProgress, Pace, replan
from exchange.engine.delivery.plan import plan_json
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.statements import describe
from exchange.infra.clock import end_of, now, start_of
from exchange.infra.jobs.running import RunningJob
from exchange.infra.money import net_cpm_micros
from exchange.infra.tables import JsonObject
from exchange.limits import MICROS
from exchange.market.blocks.ads import approved_ads
from exchange.market.campaigns.tables import Campaign
from exchange.market.core.context import Exchange
from exchange.market.creatives.history import AdHistory
from exchange.market.events.feed import NewEvent, notify
from exchange.market.guaranteed.at_risk import booking_start
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period
from exchange.market.plans.schedule import REPLAN_AFTER, lock_plan
from exchange.market.plans.tables import BookingTerms, ContractTerms, StoredPlan
from exchange.market.plans.traffic import PeriodTraffic, TrafficPatterns, traffic_to_come

_LOOK_AHEAD = timedelta(hours=1)
_PLAN_SECONDS = 300
_WARNING_SHARE = 0.02
_NEGLIGIBLE_LOSS = 0.01


@dataclass(frozen=True)
class _Entry:
    booking: Booking
    period: Period
    signed_at: datetime
    campaign_id: str
    terms: BookingTerms | None
    count_unknown: list[str] | None

    @property
    def starts_at(self) -> datetime:
        return max(booking_start(self.period, self.booking), self.signed_at)

    @property
    def window(self) -> tuple[float, float]:
        (first, last), time_zone = self.booking.flight, self.period.time_zone
        return start_of(first, time_zone).timestamp(), end_of(last, time_zone).timestamp()


def plan_delivery(exchange: Exchange, job: RunningJob) -> None:
    publisher_id = job.arguments["publisher_id"]
    exchange.database.write(lambda db: lock_plan(db, publisher_id))  # Waits for changes that count on this job.
    moment = now()
    with exchange.database.read() as db:
        publisher, stored = db.get_one(Publisher, publisher_id), db.get_one(StoredPlan, publisher_id)
        entries, before = _entries(db, publisher_id, moment), stored.outlooks
        served = delivered(db, Booking.publisher_id == publisher_id, Booking.state == "booked")
        ads = approved_ads(db, publisher, {entry.campaign_id for entry in entries})
        histories = {period: AdHistory(db, period) for period in {entry.period for entry in entries}}
    idle = {entry.booking.id: _was_idle(entry, histories[entry.period], publisher) for entry in entries}
    periods = {entry.period.id: entry.period for entry in entries}
    forecasts = {period_id: PeriodTraffic(exchange, publisher, period) for period_id, period in periods.items()}
    bookings = [
        _progress(e, served[e.booking.id], forecasts[e.period.id], moment.timestamp(), idle[e.booking.id])
        for e in entries
    ]
    landscape = exchange.shared(TrafficPatterns).of(publisher).landscape(stored.landscape)
    traffic = traffic_to_come(
        list(forecasts.values()), moment.timestamp(), landscape, [entry.window for entry in entries]
    )
    earlier = {name: Pace(**outlook["pace"]) for name, outlook in before.items() if outlook["has_creative"]}
    plan, outlook, paces = replan(traffic, bookings, earlier, Objective(stored.objective), Deadline(_PLAN_SECONDS))
    plan = replace(plan, lexicon=publisher.lexicon, labels=publisher.labels)
    outlooks, warnings = {}, []
    for position, entry in enumerate(entries):
        booking = entry.booking
        shortfall = round(paces[booking.id].projected_shortfall)
        warned = booking.id in before and before[booking.id]["warned"]
        running, day = entry.window[0] <= moment.timestamp(), max(entry.period.day_of(moment), booking.starts_on)
        has_creative = any(creative.runs_on(day) for creative in ads[entry.campaign_id])
        if running and has_creative and not warned and shortfall > _WARNING_SHARE * booking.impressions:
            warned = True
            warnings.append(_warning(booking, shortfall))
        outlooks[booking.id] = {
            "pace": asdict(paces[booking.id]),
            # A booking that has nothing to show delivers nothing, which says nothing about its traffic.
            "has_creative": has_creative,
            "remaining": max(booking.impressions - served[booking.id], 0),
            "representativeness": _finite(outlook.representativeness[position]),
            "spot_cpm": _finite(outlook.spot_cpm[position]),
            "warned": warned,
        }
    first_start = min((period.starts_at for period in periods.values()), default=None)

    def publish(db: Session) -> JsonObject:
        latest = lock_plan(db, publisher_id)
        if latest.made_at is None or latest.made_at <= moment:
            latest.version, latest.made_at, latest.pools = latest.version + 1, moment, outlook.pools
            latest.next_at = first_start and max(moment + REPLAN_AFTER, first_start - REPLAN_AFTER)
            stamp = {"version": latest.version, "made_at": moment}
            latest.file, latest.outlooks = orjson.dumps(stamp | plan_json(plan)), outlooks
            notify(db, warnings)
        return {"version": latest.version, "bookings": len(entries)}

    job.finish(publish)


def _entries(db: Session, publisher_id: str, moment: datetime) -> list[_Entry]:
    """The bookings of the periods that run now, or else first, and of those that overlap or closely follow them."""
    booked = (
        select(
            Booking,
            Period,
            Contract.created_at,
            Contract.campaign_id,
            BookingTerms,
            ContractTerms.count_unknown,
        )
        .join(Period, Period.id == Booking.period_id)
        .join(Contract, Contract.id == Booking.contract_id)
        .join(Campaign, Campaign.id == Contract.campaign_id)
        .outerjoin(BookingTerms, BookingTerms.booking_id == Booking.id)
        .outerjoin(ContractTerms, ContractTerms.contract_id == Contract.id)
        .where(Booking.publisher_id == publisher_id, Booking.state == "booked", ~Period.replay, ~Campaign.paused)
        .order_by(Booking.id)
    )
    entries = [entry for row in db.execute(booked) if (entry := _Entry(*row)).window[1] > moment.timestamp()]
    periods = {entry.period for entry in entries}
    opening = max(moment, min((period.starts_at for period in periods), default=moment))
    horizon = max([opening + _LOOK_AHEAD, *(period.ends_at for period in periods if period.starts_at <= opening)])
    return [entry for entry in entries if entry.period.starts_at < horizon]


def _was_idle(entry: _Entry, history: AdHistory, publisher: Publisher) -> bool:
    lost = history.time_without_ads(entry.campaign_id, publisher, entry.starts_at).total_seconds()
    return lost > _NEGLIGIBLE_LOSS * (entry.window[1] - entry.starts_at.timestamp())


def _progress(entry: _Entry, served: int, forecast: PeriodTraffic, moment: float, was_idle: bool) -> BookingProgress:
    booking, terms = entry.booking, entry.terms
    start = entry.starts_at.timestamp()
    end = entry.window[1]
    left, whole = forecast.share(max(start, moment), end), forecast.share(start, end)
    share_left = max(left / max(whole, 1e-12), 1e-9)
    target_micros = booking.cpm_micros if terms is None or terms.target_cpm_micros is None else terms.target_cpm_micros
    need = Need(
        booking.id,
        booking.targeting,
        booking.impressions,
        priority=booking.cpm_micros / MICROS * (terms.priority if terms else 1),
        target_cpm=target_micros / MICROS,
        count_unknown=tuple(entry.count_unknown or ()),
        window=entry.window,
        floors=forecast.floors,
        max_floor_micros=net_cpm_micros(booking.cpm_micros, entry.period.fee_ppm),
        # No stock is kept for making up time without ads, so that must not leave another booking short.
        gives_way=was_idle and served < booking.impressions * (1 - share_left),
        spill=forecast.spills.get(booking.id),
    )
    return BookingProgress(need, served, share_left, max(end - start, 1) / timedelta(1).total_seconds())


def _warning(booking: Booking, shortfall: int) -> NewEvent:
    message = (
        f"At its present rate, the booking for {booking.impressions:,} impressions of {describe(booking.targeting)} "
        f"ends {shortfall:,} short."
    )
    details = {"booking_id": booking.id, "contract_id": booking.contract_id, "projected_shortfall": shortfall}
    return NewEvent(booking.publisher_id, "booking_behind", message, details)


def _finite(number: float) -> float | None:
    return None if math.isnan(number) else round(float(number), 4)
