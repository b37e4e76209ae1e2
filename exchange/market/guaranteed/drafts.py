"""Writing offers with the holds that keep their stock. The caller has the stock lock, and has seen that they fit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

from sqlalchemy.orm import Session

from exchange.engine.targeting.scope import Flight, audience_of, is_scoped
from exchange.engine.targeting.statements import Statement
from exchange.infra.clock import now, start_of
from exchange.infra.database import insert_rows
from exchange.infra.ids import new_id
from exchange.infra.tables import JsonRows
from exchange.limits import MICROS
from exchange.market.campaigns.lines import Line, stored_lines, stored_target, total_micros
from exchange.market.campaigns.tables import Demand
from exchange.market.contracts.offers import expiry_in
from exchange.market.core.stock_lock import claims_changed
from exchange.market.guaranteed.tables import Booking, Offer
from exchange.market.periods.tables import Period
from exchange.market.stock.unsold import Place


@dataclass(frozen=True)
class Allotment:
    """One line of an offer, by publisher and flight."""

    targeting: Statement
    """With the days and the publishers that it was asked for."""
    cpm_micros: int
    impressions: Mapping[Place, int]
    posted_cpm_micros: int | None = None

    def flights(self, first_day: date) -> JsonRows:
        """Over all its publishers, without the days before `first_day`."""
        sizes: dict[tuple[date, date], int] = defaultdict(int)
        for (_, (first, last)), impressions in self.impressions.items():
            sizes[max(first_day, first), last] += impressions
        return [
            {"starts_on": str(first), "ends_on": str(last), "impressions": sizes[first, last]}
            for first, last in sorted(sizes)
        ]


@dataclass(frozen=True)
class Draft:
    demand: Demand
    allotments: Sequence[Allotment]
    left_out: Sequence[tuple[Statement, str]] = ()

    @property
    def lines(self) -> list[Line]:
        return [Line(a.targeting, sum(a.impressions.values()), a.cpm_micros) for a in self.allotments]


def booking_days(period: Period, flight: Flight, on_sale_from: datetime) -> dict[str, Any]:
    """A booking's columns, for what is left of a flight."""
    starts_at = max(on_sale_from, start_of(flight.starts_on, period.time_zone))
    return {"starts_on": period.day_of(starts_at), "starts_at": starts_at, "ends_on": flight.ends_on}


def hold_offers(
    db: Session, period: Period, starts_at: datetime, drafts: Sequence[Draft], clearing_id: str | None
) -> list[str]:
    """Returns the offers' ids, in the drafts' order."""
    moment, first_day = now(), period.day_of(starts_at)

    days = cache(lambda flight: booking_days(period, flight, starts_at))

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
            "lines": [
                row | {"flights": allotment.flights(first_day)}
                for row, allotment in zip(stored_lines(draft.lines), draft.allotments, strict=True)
            ],
            "left_out": [stored_target(item) | {"reason": reason} for item, reason in draft.left_out],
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
            "publisher_id": place.publisher_id,
            "offer_id": offer_id,
            "state": "held",
            "targeting": audience_of(allotment.targeting),
            "good": allotment.targeting if is_scoped(allotment.targeting) else None,
            "impressions": impressions,
            "cpm_micros": allotment.cpm_micros,
            "posted_cpm_micros": allotment.posted_cpm_micros,
            "forfeit_cpm_micros": allotment.cpm_micros * (period.cancellation_ppm or 0) // MICROS,
            **days(place.flight),
        }
        for offer_id, draft in zip(offer_ids, drafts, strict=True)
        for allotment in draft.allotments
        for place, impressions in allotment.impressions.items()
    ]
    insert_rows(db, Offer, offers)
    insert_rows(db, Booking, holds)
    claims_changed(db, {str(hold["publisher_id"]) for hold in holds})
    return offer_ids
