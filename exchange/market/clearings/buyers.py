"""The demand side of a clearing: who takes part, with what utility, and which statements become goods."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, false, select
from sqlalchemy.orm import Session

from exchange.engine.clearing.market import Buyer, Item
from exchange.engine.demand.elicit import PRIOR_RHO
from exchange.engine.targeting.scope import anywhere, at, audience_of, during
from exchange.engine.targeting.statements import ANY, Statement, parse_statement
from exchange.infra.clock import elapsed_share
from exchange.limits import MICROS
from exchange.market.accounts.credit import over_limit
from exchange.market.blocks.buyers import allowed_publishers
from exchange.market.campaigns.lines import cost_at_cap, read_lines, stored_flight, total_micros
from exchange.market.campaigns.tables import Campaign, Demand
from exchange.market.campaigns.utility import fitted_to
from exchange.market.guaranteed.tables import Contract, Offer
from exchange.market.periods.tables import Period

_Row = tuple[Demand, float]


@dataclass(frozen=True)
class Participants:
    demands: list[Demand]
    buyers: list[Buyer]
    """One for each of `demands`, where demand for impressions stands once for each of its lines."""
    over_credit_limit: list[Demand]
    under_minimum: Sequence[Demand] = ()
    shut_out: Sequence[tuple[Demand, Statement]] = ()
    """Lines that only leftovers match, which go to others."""

    def narrowed(self, buyers: Sequence[Buyer]) -> "Participants":
        """With these in place of the buyers, some of which have lost items. One that has none left is no buyer."""
        shut_out = list(self.shut_out) + [
            (demand, item.targeting)
            for demand, before, after in zip(self.demands, self.buyers, buyers, strict=True)
            for item in before.items
            if item not in after.items
        ]
        demands = [demand for demand, buyer in zip(self.demands, buyers, strict=True) if buyer.items]
        return replace(self, demands=demands, buyers=[buyer for buyer in buyers if buyer.items], shut_out=shut_out)

    def without(self, unmet: Sequence[Demand]) -> "Participants":
        gone = {demand.id for demand in unmet}
        staying = [k for k, demand in enumerate(self.demands) if demand.id not in gone]
        demands, buyers = [self.demands[k] for k in staying], [self.buyers[k] for k in staying]
        shut_out = [line for line in self.shut_out if line[0].id not in gone]
        return Participants(demands, buyers, self.over_credit_limit, [*self.under_minimum, *unmet], shut_out)


def participants(db: Session, period: Period) -> Participants:
    rows = _demand_seen(db, period) if period.mode == "continuous" else _rows(db, period, Demand.state == "open")
    barred = over_limit(db)
    admitted = [
        (demand, buyer)
        for demand, rho in rows
        if demand.state == "purchased" or demand.advertiser_id not in barred
        for buyer in (_line_buyers(period, demand) if demand.goal == "impressions" else [_buyer(period, demand, rho)])
    ]
    expected = _share_still_expected(period)
    allowed = allowed_publishers(db, {demand.campaign_id for demand, _ in admitted})
    return Participants(
        demands=[demand for demand, _ in admitted],
        buyers=[
            _confined(
                buyer if demand.period_id == period.id else _undated(buyer).scaled(expected),
                allowed[demand.campaign_id],
            )
            for demand, buyer in admitted
        ],
        over_credit_limit=[demand for demand, _ in rows if demand.state == "open" and demand.advertiser_id in barred],
    )


def respelled(buyer: Buyer, spell: Callable[[Statement], Statement]) -> Buyer:
    items = tuple(Item(spell(item.targeting), item.weight) for item in buyer.items)
    return buyer if items == buyer.items else replace(buyer, items=items)


def _confined(buyer: Buyer, publishers: Statement) -> Buyer:
    return buyer if publishers == ANY else respelled(buyer, lambda statement: at(statement, publishers))


def _undated(buyer: Buyer) -> Buyer:
    return respelled(buyer, lambda statement: during(statement, None))


def choose_goods(period: Period, taking_part: Participants) -> list[Statement]:
    """The statements with the most money behind them, their audiences on any day, and the admin's pins."""
    money: dict[Statement, float] = defaultdict(float)
    for demand, buyer in zip(taking_part.demands, taking_part.buyers, strict=True):
        if demand.goal == "impressions":
            money[buyer.items[0].targeting] += buyer.budget * MICROS
            continue
        lines = read_lines(demand.lines)
        budget_per_cost = demand.budget_micros / total_micros(lines)
        asked = {line.targeting: total_micros([line]) * budget_per_cost for line in lines}
        for item in buyer.items:
            money[item.targeting] += asked.get(anywhere(item.targeting), item.weight * demand.budget_micros)
    most_wanted = sorted(money, key=lambda statement: (-money[statement], statement))[: period.max_goods]
    return list(
        dict.fromkeys([*most_wanted, *map(audience_of, most_wanted), *map(parse_statement, period.pinned_goods)])
    )


def _demand_seen(db: Session, period: Period) -> list[_Row]:
    """Open demand and purchases.

    Absent campaigns count with what they bought in the period before, or still ask for there.
    """
    cancelled = select(Offer.demand_id).join(Contract).where(Contract.state == "cancelled")
    seen = _rows(db, period, Demand.state.in_(("open", "purchased")), Demand.id.not_in(cancelled))
    earlier = select(Period).where(Period.starts_on < period.starts_on).order_by(Period.starts_on.desc(), Period.id)
    previous = db.scalar(earlier.limit(1))
    if previous is None or not _share_still_expected(period):
        return seen
    here = set(db.scalars(select(Demand.campaign_id).where(Demand.period_id == period.id)))
    signed = select(Offer.demand_id).join(Contract).where(Contract.state != "cancelled")
    waiting = Demand.state == "open" if previous.trading else false()
    before = _rows(db, previous, Demand.id.in_(signed) | waiting)
    # A campaign that asked at several clearings counts with its last request.
    last_request = {demand.campaign_id: demand.id for demand, _ in before if demand.state != "purchased"}
    return seen + [
        (demand, rho)
        for demand, rho in before
        if demand.campaign_id not in here
        and (demand.state == "purchased" or last_request[demand.campaign_id] == demand.id)
    ]


def _share_still_expected(period: Period) -> float:
    """Of absent campaigns' demand. It falls faster than the stock does, so prices ease down if they do not come."""
    return (1 - elapsed_share(period.starts_at, period.ends_at, period.gone_until or period.starts_at)) ** 2


def _rows(db: Session, period: Period, *which: ColumnElement[bool]) -> list[_Row]:
    query = select(Demand, Campaign.utility).join(Campaign).where(Demand.period_id == period.id, *which)
    return [
        (demand, utility["rho"] if utility else PRIOR_RHO) for demand, utility in db.execute(query.order_by(Demand.id))
    ]


def _buyer(period: Period, demand: Demand, rho: float) -> Buyer:
    flights = {stored_flight(line) for line in demand.lines}
    if demand.stated_items is not None and len(flights) == 1:  # Weights cannot say which line has which days.
        (flight,) = flights
        items = [
            Item(during(parse_statement(item["targeting"]), flight), item["weight"]) for item in demand.stated_items
        ]
    else:
        lines = read_lines(demand.lines)
        rho, weights = fitted_to(rho, lines)
        items = [Item(line.targeting, weight) for line, weight in zip(lines, weights, strict=True)]
    return Buyer(
        id=_name(period, demand),
        budget=demand.budget_micros / MICROS,
        rho=rho,
        items=tuple(item for item in items if item.weight > 0),
        max_cpm=demand.max_cpm_micros / MICROS if demand.max_cpm_micros else None,
    )


def _line_buyers(period: Period, demand: Demand) -> list[Buyer]:
    """A budget that would not cover `max_cpm` is shared among the lines by their impressions."""
    cap, lines = demand.max_cpm_micros or 0, read_lines(demand.lines)
    funded, most = demand.budget_micros, cost_at_cap(lines, cap)
    return [
        Buyer(
            id=f"{_name(period, demand)}/{position}",
            budget=budget / MICROS,
            rho=0.0,
            items=(Item(line.targeting, 1.0),),
            max_cpm=cap / MICROS,
            max_impressions=line.impressions,
        )
        for position, line in enumerate(lines)
        if (budget := cost_at_cap([line], cap) * funded // most)
    ]


def _name(period: Period, demand: Demand) -> str:
    return demand.campaign_id if period.mode == "periodic" else demand.id
