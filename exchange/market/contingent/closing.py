"""The closing job: price every level of supply with no transaction open, then make all the offers at once."""

from contextlib import suppress
from functools import partial

from sqlalchemy.orm import Session

from exchange.engine.control import Deadline
from exchange.engine.targeting.scope import may_use
from exchange.errors import NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.jobs.running import RunningJob
from exchange.infra.tables import JsonObject, JsonRows
from exchange.market.blocks.buyers import allowed_publishers
from exchange.market.contingent.bids import Bids
from exchange.market.contingent.offers import sign
from exchange.market.contingent.outlook import SaleOutlook
from exchange.market.contingent.sales import lock_sale, require_state, sale_event, valuations_of
from exchange.market.contingent.supply import left_over
from exchange.market.contingent.tables import ContingentOffer, Sale, SealedValuation
from exchange.market.contracts.events import event_about
from exchange.market.contracts.offers import expiry_in
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.feed import notify
from exchange.market.inventory.floors import stored_floors
from exchange.market.periods.service import trading_period

_DEADLINE_SECONDS = 1_800


def close_sale(exchange: Exchange, job: RunningJob) -> None:
    while True:
        exchange.database.write(partial(_drop_blocked_valuations, job.arguments["sale_id"]))
        with suppress(_Blocked):
            return _close(exchange, job)


class _Blocked(Exception):
    """A buyer was blocked while the sale was priced."""


def _blocked(db: Session, sale: Sale) -> list[SealedValuation]:
    valuations = valuations_of(db, sale.id)
    allowed = allowed_publishers(db, {valuation.campaign_id for valuation in valuations})
    return [valuation for valuation in valuations if not may_use(allowed[valuation.campaign_id], sale.publisher_id)]


def _drop_blocked_valuations(sale_id: str, db: Session) -> None:
    """Their buyers are told what any buyer with no offer is."""
    if (sale := lock_sale(db, sale_id)) is None:
        raise NotFound("sale")
    for valuation in _blocked(db, sale) if sale.state == "closing" else ():
        message = "A contingent sale has closed with nothing for you."
        notify(db, [sale_event(sale, valuation.advertiser_id, "contingent_sale_closed", message)])
        db.delete(valuation)


def _close(exchange: Exchange, job: RunningJob) -> None:
    with exchange.database.read() as db:
        if (sale := db.get(Sale, job.arguments["sale_id"])) is None:
            raise NotFound("sale")
        require_state(sale, "closing", "closed")
        period, valuations = trading_period(db, sale.period_id), valuations_of(db, sale.id)
    supply = left_over(exchange, period, sale.publisher_id)
    outlook = SaleOutlook(Bids([valuation.sets for valuation in valuations]), supply)
    curves = outlook.curves(Deadline(_DEADLINE_SECONDS), job.stage(0, 0.95))
    # Where a buyer ties with the floor, it can get more among rivals than it does alone.
    max_totals = [
        max(outlook.max_total_micros(buyer), *(row["value_micros"] for row in curve))
        for buyer, curve in enumerate(curves)
    ]
    if sale.binding:  # Supply may have grown since, and nobody is bound to more than it saw and had credit for.
        max_totals = [min(most, v.max_total_micros) for most, v in zip(max_totals, valuations, strict=True)]

    def make_offers(db: Session) -> JsonObject:
        lock_stock(db)  # Blocks change under it.
        if (locked := lock_sale(db, sale.id)) is None:
            raise NotFound("sale")
        require_state(locked, "closing", "closed")
        if locked.state == "closing":
            if _blocked(db, locked):
                raise _Blocked
            moment = now()
            offers = [
                ContingentOffer(
                    id=new_id("cgo"),
                    sale_id=sale.id,
                    period_id=period.id,
                    valuation_id=valuation.id,
                    advertiser_id=valuation.advertiser_id,
                    campaign_id=valuation.campaign_id,
                    state="open" if max_total else "unfilled",
                    curve=curve,
                    max_total_micros=max_total,
                    created_at=moment,
                    expires_at=expiry_in(period, moment),
                )
                for valuation, curve, max_total in zip(valuations, curves, max_totals, strict=True)
            ]
            db.add_all(offers)
            locked.state, locked.closed_at, locked.floors = "closed", moment, stored_floors(supply.floors)
            locked.outlook = _totals(outlook, curves)
            expected = zip(outlook.categories, outlook.scenarios["expected"].tolist(), strict=True)
            locked.forecast = {category.key: impressions for category, impressions in expected}
            _announce(db, locked, offers)
            for offer in offers:
                if sale.binding and offer.state == "open":
                    sign(db, offer)
        return {"sale_id": sale.id, "offers": len(valuations)}

    job.finish(make_offers)


def _totals(outlook: SaleOutlook, curves: list[JsonRows]) -> JsonObject:
    return {
        name: {"supply": round(supply.sum())}
        | {
            field: sum(row[field] for curve in curves for row in curve if row["scenario"] == name)
            for field in ("impressions", "payment_micros")
        }
        for name, supply in outlook.scenarios.items()
    }


def _announce(db: Session, sale: Sale, offers: list[ContingentOffer]) -> None:
    messages = {
        "open": "A contingent sale has closed, and you have an offer.",
        "unfilled": "A contingent sale has closed with nothing that you value above its floor.",
    }
    events = [
        event_about(o, o.advertiser_id, "offer_made", messages[o.state])
        for o in offers
        if not sale.binding or o.state != "open"
    ]
    made = sum(offer.state == "open" for offer in offers)
    notify(
        db,
        [
            *events,
            sale_event(
                sale, sale.publisher_id, "contingent_sale_closed", f"Your sale has closed. Offers made: {made}."
            ),
        ],
    )
