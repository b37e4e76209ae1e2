"""An order on any days: entered once, and split into a demand or a purchase for each period that they cross."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from exchange.engine.stock.stock import Stock
from exchange.engine.targeting.scope import Flight
from exchange.errors import Conflict, InvalidInput, NotFound, Refusal
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, optional_micros
from exchange.market.campaigns.demand import PricedDemand, demand_view, price_demand, submit_demand
from exchange.market.campaigns.lines import require_impressions
from exchange.market.campaigns.schemas import NewDemand, PricedLine, WantedLine
from exchange.market.campaigns.service import find_campaign
from exchange.market.campaigns.tables import Demand
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.contracts import contract_views
from exchange.market.guaranteed.purchases import PricedPurchase, check_purchase, purchase
from exchange.market.guaranteed.schemas import NewOrder, NewPurchase, OrderView
from exchange.market.guaranteed.tables import Contract, Offer
from exchange.market.inventory.inventories import Inventories
from exchange.market.periods.flights import flight_within, periods_for, shared_by_days
from exchange.market.periods.tables import Period
from exchange.market.stock.avails import AvailsCache
from exchange.market.stock.publisher import assemble, claim_rows, overlapping_periods


@dataclass(frozen=True)
class PricedOrder:
    """Checked and priced before its transaction begins. It has demands or purchases."""

    campaign_id: str
    demands: list[PricedDemand]
    purchases: list[PricedPurchase]
    periods: list[Period]


def price_order(exchange: Exchange, caller: Caller, campaign_id: str, new: NewOrder) -> PricedOrder:
    _check_terms(new)
    flight = Flight(new.starts_on, new.ends_on)
    with exchange.database.read() as db:
        find_campaign(db, caller, campaign_id)
        split = periods_for(db, flight, purchase=new.purchase)
    flights = [flight_within(flight, "order", line, f"lines[{position}].") for position, line in enumerate(new.lines)]
    order, asked, before = PricedOrder(campaign_id, [], [], []), sum(line.impressions for line in new.lines), 0
    for period, part in split:
        lines = _lines_in(new.lines, flights, part)
        if not (size := sum(line.impressions for line in lines.values())):
            continue
        terms: dict[str, Any] = {"period_id": period.id, **part._asdict()}
        with _naming_lines(list(lines), period):
            if new.purchase and new.max_cpm:
                priced = [PricedLine.model_construct(**dict(line), cpm=new.max_cpm) for line in lines.values()]
                bought = NewPurchase.model_construct(**terms, rate_card_version=period.rate_card_version, lines=priced)
                order.purchases.append(check_purchase(exchange, caller, campaign_id, bought))
                order.purchases[-1].names_version = False
            else:
                if budget := optional_micros(new.budget):
                    if not (share := budget * (before + size) // asked - budget * before // asked):
                        raise InvalidInput("is too small to share between the periods", field="budget")
                    terms["budget"] = from_micros(share)
                terms |= {"lines": list(lines.values()), "max_cpm": new.max_cpm, "goal": new.goal, "firm": new.firm}
                order.demands.append(price_demand(exchange, caller, campaign_id, NewDemand.model_construct(**terms)))
        order.periods.append(period)
        before += size
    return order


def _check_terms(new: NewOrder) -> None:
    require_impressions(new.lines)
    if new.purchase and new.max_cpm is None:
        raise InvalidInput("is required for a `purchase`", field="max_cpm")
    for name, given in ("budget", new.budget), ("firm", new.firm), ("goal", new.goal == "budget"):
        if new.purchase and given:
            raise InvalidInput("does not apply to a `purchase`, which books its impressions at once", field=name)


def _lines_in(lines: Sequence[WantedLine], flights: Sequence[Flight], part: Flight) -> dict[int, WantedLine]:
    """By their position in the order."""
    return {
        position: line.model_copy(
            update={
                "impressions": shared_by_days(line.impressions, flight, part),
                "starts_on": max(flight.starts_on, part.starts_on),
                "ends_on": min(flight.ends_on, part.ends_on),
            }
        )
        for position, (line, flight) in enumerate(zip(lines, flights, strict=True))
        if flight.meets(part)
    }


@contextmanager
def _naming_lines(positions: Sequence[int], period: Period) -> Iterator[None]:
    """A refusal of one part names its period, and its line as the order numbers them."""
    try:
        yield
    except Refusal as refusal:
        if positions:
            refusal.field = re.sub(r"(?<=^lines\[)\d+", lambda found: str(positions[int(found[0])]), refusal.field)
        refusal.detail = f"{refusal.detail} ({period.name})"
        refusal.facts["period_id"] = period.id
        raise


def place_order(exchange: Exchange, db: Session, caller: Caller, order: PricedOrder) -> OrderView:
    """Every part, or none."""
    order_id, warnings = new_id("ord"), []
    for priced, period in zip(order.demands, order.periods, strict=False):
        own = _surprises(db, order.campaign_id, period) + submit_demand(db, caller, priced, order_id).warnings
        warnings += [f"{period.name}: {text}" for text in own]
    for bought, period in zip(order.purchases, order.periods, strict=False):
        with _naming_lines((), period):
            purchase(exchange, db, caller, order.campaign_id, bought, order_id)
    if len(order.purchases) > 1:
        _require_fit_together(exchange, db, order.periods)
    return get_order(db, caller, order.campaign_id, order_id).model_copy(update={"warnings": warnings})


def _surprises(db: Session, campaign_id: str, period: Period) -> list[str]:
    same = Demand.campaign_id == campaign_id, Demand.period_id == period.id, Demand.state == "open"
    replaced = "This replaces the campaign's open demand there. To have both, send them as lines with their own days."
    no_offers = (
        "It sells at once and makes no offers, so this part only guides its prices. Purchase its days to book them."
    )
    return [replaced] * bool(db.scalar(select(exists().where(*same)))) + [no_offers] * (period.mode == "continuous")


def _require_fit_together(exchange: Exchange, db: Session, periods: Sequence[Period]) -> None:
    """Each part was fitted alone. A booking in a period that overlaps two of them may have made room for both."""
    for period in periods:
        cluster = overlapping_periods(db, period)
        if len({other.id for other in cluster} & {other.id for other in periods}) < 2:
            continue
        for publisher_id, before in exchange.shared(AvailsCache).current(period.id).publishers.items():
            if len(rows := claim_rows(db, publisher_id, cluster)) == len(before.rows):
                continue
            after = assemble(
                period, before.publisher, rows, cluster, exchange.shared(Inventories).current, before.gone_until
            )
            if _uncovered(after.for_sale) > _uncovered(before.for_sale):
                detail = "Each period has its part, but they share stock and not all fit together. Nothing was bought."
                raise Conflict(detail, code="not_enough_stock")


def _uncovered(stock: Stock) -> int:
    return int(stock.shortfalls().sum() + stock.spilled().sum())


def get_order(db: Session, caller: Caller, campaign_id: str, order_id: str) -> OrderView:
    own = Demand.campaign_id == find_campaign(db, caller, campaign_id).id, Demand.order_id == order_id
    if not (demands := db.scalars(select(Demand).where(*own).order_by(Demand.id)).all()):
        raise NotFound("order")
    signed = select(Contract).join(Offer).join(Demand, Demand.id == Offer.demand_id).where(*own).order_by(Demand.id)
    contracts = contract_views(db, caller, db.scalars(signed).all())
    return OrderView(id=order_id, campaign_id=campaign_id, demands=list(map(demand_view, demands)), contracts=contracts)
