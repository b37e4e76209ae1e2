"""The one transaction in which a clearing's rate card, offers and trees become real."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import update
from sqlalchemy.orm import Session

from exchange.engine.clearing.result import Equilibrium
from exchange.engine.clearing.rounding import Rounded
from exchange.engine.targeting.scope import during, may_use
from exchange.engine.targeting.statements import ANY, statement_json
from exchange.errors import Conflict
from exchange.infra.clock import now
from exchange.infra.database import in_batches
from exchange.infra.money import from_micros
from exchange.infra.tables import JsonRows
from exchange.market.blocks.buyers import allowed_publishers
from exchange.market.campaigns.lines import total_micros
from exchange.market.campaigns.tables import Demand
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.clearings.tables import Clearing
from exchange.market.core.context import Exchange
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.guaranteed.drafts import Draft, hold_offers
from exchange.market.guaranteed.offers import sign
from exchange.market.guaranteed.tables import Offer
from exchange.market.periods.service import trading_period
from exchange.market.periods.tables import Period
from exchange.market.prices.tables import RateCard
from exchange.market.stock.avails import Avails, AvailsCache, same_versions


class MarketMoved(Conflict):
    code = "market_moved"

    def __init__(self) -> None:
        super().__init__("Stock or prices kept changing while the clearing ran. Nothing was published; try again.")


def publish(
    exchange: Exchange,
    db: Session,
    clearing: Clearing,
    snapshot: Snapshot,
    equilibrium: Equilibrium,
    rounded: Rounded,
    drafts: Sequence[Draft],
) -> list[Draft]:
    """Returns the drafts that became offers: all but those whose demand was replaced or withdrawn meanwhile.

    The caller holds the stock lock.
    """
    period = trading_period(db, clearing.period_id)
    avails = exchange.shared(AvailsCache).current(period.id)
    _require_stock_stands(snapshot.avails, avails, drafts)
    _require_publishers_allowed(db, drafts)
    if clearing.outcome == "cleared":
        _post_card(db, period, clearing, snapshot, _card_goods(snapshot, equilibrium, rounded))
    elif period.mode == "continuous" and (goods := _without_demand(snapshot)):
        _post_card(db, period, clearing, snapshot, goods)
    still_open: set[str] = set()
    for batch in in_batches([draft.demand.id for draft in drafts]):
        answering = update(Demand).where(Demand.id.in_(batch), Demand.state == "open").values(state="answered")
        still_open.update(db.connection().scalars(answering.returning(Demand.id)))
    made = [draft for draft in drafts if draft.demand.id in still_open]
    offer_ids = hold_offers(db, period, avails.on_sale_from, made, clearing.id)
    events = []
    for draft, offer_id in zip(made, offer_ids, strict=True):
        if draft.demand.firm and draft.allotments:
            sign(db, db.get_one(Offer, offer_id))
        else:
            events.append(_offer_event(period, draft, offer_id))
    notify(db, events)
    return made


def _require_stock_stands(then: Avails, avails: Avails, drafts: Sequence[Draft]) -> None:
    if avails.period.rate_card_version != then.period.rate_card_version:
        raise MarketMoved
    changed = {
        publisher_id
        for publisher_id, stock in then.publishers.items()
        if stock.now_slot != avails.publishers[publisher_id].now_slot
        or not same_versions(stock.publisher, avails.publishers[publisher_id].publisher)
    }
    claims = defaultdict(list)
    for line in (allotment for draft in drafts for allotment in draft.allotments):
        for (publisher_id, flight), impressions in line.impressions.items() if changed else ():
            if publisher_id in changed:
                claims[publisher_id].append((during(line.targeting, flight), impressions, line.cpm_micros))
    if not all(avails.publishers[publisher_id].fits(new) for publisher_id, new in claims.items()):
        raise MarketMoved


def _require_publishers_allowed(db: Session, drafts: Sequence[Draft]) -> None:
    """A block may have come while the market was solved, or a campaign may have chosen again."""
    allowed = allowed_publishers(db, {draft.demand.campaign_id for draft in drafts})
    for draft in drafts:
        if (publishers := allowed[draft.demand.campaign_id]) != ANY and not all(
            may_use(publishers, place.publisher_id) for line in draft.allotments for place in line.impressions
        ):
            raise MarketMoved


def _post_card(db: Session, period: Period, clearing: Clearing, snapshot: Snapshot, goods: JsonRows) -> None:
    version = clearing.rate_card_version = period.rate_card_version = period.rate_card_version + 1
    db.add(RateCard(period_id=period.id, version=version, clearing_id=clearing.id, goods=goods, published_at=now()))
    snapshot.store_trees(db)
    message = f"Version {version} of the rate card for {period.name} is out."
    details = {"period_id": period.id, "version": version}
    everyone = account_ids(db, "admin", "publisher", "advertiser")
    notify(db, [NewEvent(reader, "rate_card_published", message, details) for reader in everyone])


def _card_goods(snapshot: Snapshot, equilibrium: Equilibrium, rounded: Rounded) -> JsonRows:
    """A good that nobody asks for, or that is sold out, keeps the price at which it traded or is on offer."""
    market = snapshot.market
    asked = {item.targeting for buyer in market.buyers for item in buyer.items}
    found = list(zip(market.goods, rounded.price_micros.tolist(), equilibrium.prices.tolist(), strict=True))
    cleared = {good: cpm for good, cpm, _ in found if cpm >= 0 and (good in asked or good not in snapshot.standing)}
    prices = cleared | snapshot.avails.prices.kept_after(snapshot.standing, cleared)
    goods = [
        {
            "targeting": statement_json(good),
            "cpm_micros": prices.pop(good, None),
            "equilibrium_cpm": exact if cpm_micros >= 0 else None,
        }
        for good, cpm_micros, exact in found
    ]
    return goods + [{"targeting": statement_json(good), "cpm_micros": cpm} for good, cpm in prices.items()]


def _without_demand(snapshot: Snapshot) -> JsonRows:
    """The card once the demand behind it has gone, or nothing if that lowers no price."""
    prices = snapshot.unsold.prices
    if not snapshot.avails.period.rate_card_version:
        return []
    worth = prices.worth_at(snapshot.standing)
    lowered = {good: min(cpm, prices.least(worth, good) or cpm) for good, cpm in prices.goods.items()}
    if lowered == prices.goods:
        return []
    return [{"targeting": statement_json(good), "cpm_micros": cpm} for good, cpm in lowered.items()]


def _offer_event(period: Period, draft: Draft, offer_id: str) -> NewEvent:
    details = {"offer_id": offer_id, "campaign_id": draft.demand.campaign_id, "period_id": period.id}
    if not draft.allotments:
        message = f"The clearing of {period.name} had nothing for your demand. The offer says why."
        return NewEvent(draft.demand.advertiser_id, "demand_unfilled", message, details)
    total = str(from_micros(total_micros(draft.lines)))
    message = f"You have an offer of {total} for {period.name}."
    return NewEvent(
        draft.demand.advertiser_id, "offer_made", message, details | {"total": total, "period": period.name}
    )
