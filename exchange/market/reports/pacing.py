"""Each booking's delivery by day, beside an even pace."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.clock import now, start_of, today
from exchange.infra.database import in_batches
from exchange.infra.money import cost_micros, from_micros, to_micros
from exchange.infra.tables import JsonObject
from exchange.market.blocks.ads import approved_ads
from exchange.market.campaigns.service import check_filters
from exchange.market.contracts.schemas import is_contingent
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.creatives.tables import Creative
from exchange.market.guaranteed.bookings import BookingFilter, all_bookings, booking_views, find_booking, list_bookings
from exchange.market.guaranteed.delivery import DAY_TOTAL, billable
from exchange.market.guaranteed.schemas import BookingView
from exchange.market.guaranteed.tables import Contract, Delivery
from exchange.market.inventory.tables import Publisher
from exchange.market.notices.tables import AuctionWins
from exchange.market.plans.tables import StoredPlan
from exchange.market.plans.views import spot_price
from exchange.market.reports.contingent import contingent_report
from exchange.market.reports.schemas import DeliveryDay, PacingReport, PacingStatus

CSV_COLUMNS = "booking_id", "contract_id", "day", "delivered", "even_impressions", "spot_cpm", "status", "pace"

_BEHIND_PACE = 0.95
# Traffic is not even through a day, so a booking is not behind for less than this much of its time.
_GRACE = timedelta(hours=3)

_Days = dict[date, tuple[int, float | None]]


def get_report(db: Session, caller: Caller, booking_id: str) -> PacingReport:
    if is_contingent(booking_id):
        return contingent_report(db, caller, booking_id)
    return _reports(db, caller, booking_views(db, [find_booking(db, caller, booking_id)]))[0]


def list_reports(db: Session, caller: Caller, paging: Paging, which: BookingFilter) -> Page[PacingReport]:
    if (contingent := _contingent_reports(db, caller, which)) is not None:
        return Page(data=contingent)
    bookings = list_bookings(db, caller, paging, which)
    return Page(data=_reports(db, caller, bookings.data), next_cursor=bookings.next_cursor)


def report_rows(db: Session, caller: Caller, which: BookingFilter) -> Iterator[list[object]]:
    """A row of `CSV_COLUMNS` per booking and day."""
    reports: Iterable[PacingReport] | None = _contingent_reports(db, caller, which)
    if reports is None:
        reports = (
            report for batch in in_batches(all_bookings(db, caller, which)) for report in _reports(db, caller, batch)
        )
    for report in reports:
        for day in report.days:
            fields = dict(report) | dict(day)
            yield [fields[column] for column in CSV_COLUMNS]


def _contingent_reports(db: Session, caller: Caller, which: BookingFilter) -> list[PacingReport] | None:
    """None unless the filter names a contingent contract. It is in no other list, whose readers expect a goal."""
    if not (which.contract_id and is_contingent(which.contract_id)):
        return None
    check_filters(db, caller, which.period_id)
    report = contingent_report(db, caller, which.contract_id)
    return [report] if which.period_id in (None, report.period_id) and not which.at_risk else []


def _reports(db: Session, caller: Caller, bookings: Sequence[BookingView]) -> list[PacingReport]:
    wins = (AuctionWins.booking_id == Delivery.booking_id) & (AuctionWins.day == Delivery.day)
    daily = select(Delivery.booking_id, Delivery.day, DAY_TOTAL, AuctionWins.total_cpm / AuctionWins.impressions)
    days: dict[str, _Days] = defaultdict(dict)
    for booking_id, day, impressions, spot_cpm in db.execute(
        daily.outerjoin(AuctionWins, wins).where(Delivery.booking_id.in_([booking.id for booking in bookings]))
    ):
        days[booking_id][day] = impressions, None if caller.role == "advertiser" else spot_cpm
    contracts = {
        c.id: c for c in db.scalars(select(Contract).where(Contract.id.in_({b.contract_id for b in bookings})))
    }
    campaign_ids = {contract.campaign_id for contract in contracts.values()}
    publishers = db.scalars(select(Publisher).where(Publisher.id.in_({b.publisher_id for b in bookings}))).all()
    ads = {publisher.id: approved_ads(db, publisher, campaign_ids) for publisher in publishers}
    plans = select(StoredPlan.outlooks).where(StoredPlan.publisher_id.in_({b.publisher_id for b in bookings}))
    outlooks = {booking_id: outlook for plan in db.scalars(plans) for booking_id, outlook in plan.items()}
    return [
        _report(b, days[b.id], outlooks.get(b.id), contract, ads[b.publisher_id][contract.campaign_id])
        for b in bookings
        for contract in [contracts[b.contract_id]]
    ]


def _report(
    booking: BookingView,
    served: _Days,
    outlook: JsonObject | None,
    contract: Contract,
    ads: Sequence[Creative],
) -> PacingReport:
    signed_at, closed_at = contract.created_at, contract.closed_at
    can_show = any(creative.runs_on(max(today(booking.time_zone), booking.starts_on)) for creative in ads)
    dates = [booking.starts_on + timedelta(offset) for offset in range((booking.ends_on - booking.starts_on).days + 2)]
    midnights = [start_of(day, booking.time_zone) for day in dates]
    moment, end = closed_at or now(), midnights[-1]
    start = max(midnights[0], signed_at) if signed_at < end else midnights[0]

    def due(by: datetime) -> int:
        return round(booking.impressions * min(max((by - start) / (end - start), 0), 1))

    missing = max(booking.impressions - booking.delivered, 0)
    shortfall = min(round(outlook["pace"]["projected_shortfall"]), missing) if outlook else None
    status: PacingStatus
    if not missing:
        status, shortfall = "complete", 0
    elif booking.state != "booked" or moment >= end:
        status, shortfall = "ended_short", missing
    elif booking.paused or (not can_show and not booking.delivered):
        status = "no_creative"
    elif moment < start:
        status = "upcoming"
    elif booking.delivered < int(_BEHIND_PACE * due(moment - _GRACE)):
        status = "behind" if can_show else "no_creative"
    else:
        status = "on_pace"
    return PacingReport(
        booking_id=booking.id,
        contract_id=booking.contract_id,
        period_id=booking.period_id,
        status=status,
        paused=booking.paused,
        impressions=booking.impressions,
        delivered=booking.delivered,
        billable=from_micros(cost_micros(billable(booking, booking.delivered), to_micros(booking.cpm))),
        even_impressions=due(moment),
        pace=round(booking.delivered / due(moment), 4) if due(moment) else None,
        projected_shortfall=shortfall,
        representativeness=outlook["representativeness"] if outlook else None,
        days=[
            DeliveryDay(
                day=day,
                delivered=served.get(day, (0, None))[0],
                even_impressions=due(closes) - due(opens),
                spot_cpm=spot_price(served.get(day, (0, None))[1]),
            )
            for day, (opens, closes) in zip(dates, pairwise(midnights), strict=False)
            if opens <= moment
        ],
    )
