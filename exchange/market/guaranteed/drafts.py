"""Writing offers with the holds that keep their stock. The caller has the stock lock, and has seen that they fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import Statement, statement_json
from exchange.infra.clock import now
from exchange.infra.database import insert_rows
from exchange.infra.ids import new_id
from exchange.market.campaigns.lines import Line, stored_lines, total_micros
from exchange.market.campaigns.tables import Demand
from exchange.market.contracts.offers import expiry_in
from exchange.market.core.stock_lock import claims_changed
from exchange.market.guaranteed.tables import Booking, Offer
from exchange.market.periods.tables import Period


@dataclass(frozen=True)
class Allotment:
    """One line of an offer, by publisher."""

    targeting: Statement
    cpm_micros: int
    impressions: Mapping[str, int]
    posted_cpm_micros: int | None = None


@dataclass(frozen=True)
class Draft:
    demand: Demand
    allotments: Sequence[Allotment]
    left_out: Sequence[tuple[Statement, str]] = ()

    @property
    def lines(self) -> list[Line]:
        return [Line(a.targeting, sum(a.impressions.values()), a.cpm_micros) for a in self.allotments]


def hold_offers(
    db: Session, period: Period, starts_at: datetime, drafts: Sequence[Draft], clearing_id: str | None
) -> list[str]:
    """Returns the offers' ids, in the drafts' order."""
    moment, starts_on = now(), period.day_of(starts_at)
    expires_at = expiry_in(period, moment)
    offer_ids = [new_id("off") for _ in drafts]
    offers = [
        {
            "id": offer_id,
            "period_id": period.id,
            "advertiser_id": draft.demand.advertiser_id,
            "campaign_id": draft.demand.campaign_id,
            "demand_id": draft.demand.id,
            "clearing_id": clearing_id,
            "rate_card_version": period.rate_card_version,
            "state": "open" if draft.allotments else "unfilled",
            "lines": stored_lines(draft.lines),
            "left_out": [{"targeting": statement_json(item), "reason": reason} for item, reason in draft.left_out],
            "budget_micros": draft.demand.budget_micros,
            "total_micros": total_micros(draft.lines),
            "created_at": moment,
            "expires_at": expires_at,
        }
        for offer_id, draft in zip(offer_ids, drafts, strict=True)
    ]
    holds = [
        {
            "id": new_id("bkg"),
            "period_id": period.id,
            "publisher_id": publisher_id,
            "offer_id": offer_id,
            "state": "held",
            "targeting": allotment.targeting,
            "impressions": impressions,
            "cpm_micros": allotment.cpm_micros,
            "posted_cpm_micros": allotment.posted_cpm_micros,
            "starts_on": starts_on,
            "starts_at": starts_at,
        }
        for offer_id, draft in zip(offer_ids, drafts, strict=True)
        for allotment in draft.allotments
        for publisher_id, impressions in allotment.impressions.items()
    ]
    insert_rows(db, Offer, offers)
    insert_rows(db, Booking, holds)
    claims_changed(db, {str(hold["publisher_id"]) for hold in holds})
    return offer_ids
