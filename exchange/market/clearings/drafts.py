"""From a rounded equilibrium to one draft offer for each demand."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from exchange.engine.clearing.rounding import Rounded
from exchange.engine.targeting.statements import Statement
from exchange.market.campaigns.lines import read_lines
from exchange.market.campaigns.tables import Demand
from exchange.market.clearings.repricing import no_cheaper_than_before
from exchange.market.clearings.shares import allotments_of
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.guaranteed.drafts import Draft


def draft_offers(snapshot: Snapshot, rounded: Rounded) -> list[Draft]:
    if snapshot.avails.period.mode == "continuous":
        return []
    market = snapshot.market
    sold = allotments_of(snapshot, rounded)
    goods = set(market.goods)

    def explained(item: Statement, reason: str) -> str:
        if reason != "no_supply" or snapshot.avails.prices.cpm_micros(item) is None:
            return reason
        return "sold_out" if item in goods else "not_a_good"

    taking_part, drafts = snapshot.taking_part, []
    shut_out: dict[Demand, list[tuple[Statement, str]]] = defaultdict(list)
    for demand, targeting in taking_part.shut_out:
        shut_out[demand].append((targeting, "sold_out"))
    for demand, own in groupby(enumerate(market.buyers), key=lambda found: taking_part.demands[found[0]]):
        allotments, left_out = [], shut_out.pop(demand, [])
        for key, item in (((position, k), item) for position, buyer in own for k, item in enumerate(buyer.items)):
            if key in sold:
                allotments.append(sold[key])
            else:
                left_out.append((item.targeting, explained(item.targeting, rounded.left_out[key])))
        if demand.stated_items is None:  # A line that had no price when it was asked for has no weight either.
            left_out += [(line.targeting, "no_supply") for line in read_lines(demand.lines) if line.cpm_micros is None]
        drafts.append(no_cheaper_than_before(snapshot, Draft(demand, allotments, left_out)))
    drafts += [Draft(demand, [], left_out) for demand, left_out in shut_out.items()]
    absent = {"over_credit_limit": taking_part.over_credit_limit, "under_min_impressions": taking_part.under_minimum}
    return drafts + [
        Draft(demand, [], [(line.targeting, reason) for line in read_lines(demand.lines)])
        for reason, demands in absent.items()
        for demand in demands
    ]


def furthest_under_minimum(drafts: Sequence[Draft]) -> list[Demand]:
    """The worse half of the demands that got some, but less than their minimum. Their stock may fill the others."""
    filled = [
        (sum(line.impressions for line in draft.lines) / draft.demand.min_impressions, draft.demand)
        for draft in drafts
        if draft.allotments and draft.demand.min_impressions
    ]
    # Of equals, the later leaves first.
    short = sorted((found for found in reversed(filled) if found[0] < 1), key=lambda found: found[0])
    return [demand for _, demand in short[: (len(short) + 1) // 2]]
