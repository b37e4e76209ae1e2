"""A contingent contract's delivery by day. It has no goal, and so no pace."""

from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.clock import now, start_of
from exchange.market.campaigns.tables import Campaign
from exchange.market.contingent.contracts import get_contract
from exchange.market.contingent.tables import ContingentContract, ContingentDay
from exchange.market.core.caller import Caller
from exchange.market.creatives.tables import can_show
from exchange.market.periods.tables import Period
from exchange.market.reports.schemas import DeliveryDay, PacingReport, PacingStatus


def contingent_report(db: Session, caller: Caller, contract_id: str) -> PacingReport:
    contract = get_contract(db, caller, contract_id)
    period, moment = db.get_one(Period, contract.period_id), contract.closed_at or now()
    served = dict(
        db.execute(select(ContingentDay.day, ContingentDay.impressions).filter_by(contract_id=contract.id)).all()
    )
    status: PacingStatus
    if contract.closed_at or moment >= period.ends_at:
        status = "complete"
    elif not db.scalar(select(can_show(ContingentContract)).where(ContingentContract.id == contract.id)):
        status = "no_creative"
    else:
        status = "upcoming" if moment < period.starts_at else "on_pace"
    first_day = contract.created_at.astimezone(ZoneInfo(period.time_zone)).date()
    return PacingReport(
        booking_id=contract.id,
        contract_id=contract.id,
        period_id=period.id,
        status=status,
        paused=db.get_one(Campaign, contract.campaign_id).paused and not contract.closed_at,
        impressions=0,
        delivered=contract.delivered,
        billable=contract.billed,
        even_impressions=0,
        pace=None,
        projected_shortfall=None,
        representativeness=None,
        days=[
            DeliveryDay(day=day, delivered=served.get(day, 0), even_impressions=0, spot_cpm=None)
            for day in period.days
            if day in served or (first_day <= day and start_of(day, period.time_zone) <= moment)
        ],
    )
