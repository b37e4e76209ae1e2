"""From a rounded equilibrium to one draft offer for each demand."""

from collections import Counter, defaultdict

from exchange.engine.clearing.rounding import Rounded
from exchange.engine.targeting.statements import Statement
from exchange.market.campaigns.lines import read_lines
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.guaranteed.drafts import Allotment, Draft


def draft_offers(snapshot: Snapshot, rounded: Rounded) -> list[Draft]:
    if snapshot.avails.period.mode == "continuous":
        return []
    market, sales = snapshot.market, rounded.sales
    shares: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    prices: dict[tuple[int, int], int] = {}
    columns = sales.buyer, sales.item, sales.lot, sales.impressions, rounded.price_micros[sales.good]
    for buyer, item, lot, impressions, cpm_micros in zip(*(column.tolist() for column in columns), strict=True):
        shares[buyer, item][market.lots[lot].publisher] += impressions
        prices[buyer, item] = cpm_micros
    goods = set(market.goods)

    def explained(item: Statement, reason: str) -> str:
        if reason != "no_supply" or snapshot.avails.prices.cpm_micros(item) is None:
            return reason
        return "sold_out" if item in goods else "not_a_good"

    drafts = []
    for position, (demand, buyer) in enumerate(zip(snapshot.taking_part.demands, market.buyers, strict=True)):
        allotments, left_out = [], []
        for index, item in enumerate(buyer.items):
            if (key := (position, index)) in shares:
                allotments.append(Allotment(item.targeting, prices[key], shares[key]))
            else:
                left_out.append((item.targeting, explained(item.targeting, rounded.left_out[key])))
        if demand.stated_items is None:  # A line that had no price when it was asked for has no weight either.
            left_out += [(line.targeting, "no_supply") for line in read_lines(demand.lines) if line.cpm_micros is None]
        drafts.append(Draft(demand, allotments, left_out))
    for demand in snapshot.taking_part.over_credit_limit:
        drafts.append(Draft(demand, [], [(line.targeting, "over_credit_limit") for line in read_lines(demand.lines)]))
    return drafts
