"""Take it or leave it: within a period, declining an offer never buys the same stock for less."""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.groups import whole_sums
from exchange.market.campaigns.lines import cost_at_cap, read_lines, total_micros
from exchange.market.campaigns.tables import Demand
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.guaranteed.drafts import Allotment, Draft


def no_cheaper_than_before(snapshot: Snapshot, draft: Draft) -> Draft:
    """Stock costs an advertiser at least what it has been offered at, and did not accept."""
    demand = draft.demand
    if not draft.allotments or not (not_taken := snapshot.not_taken.get(demand.advertiser_id)):
        return draft
    worth = snapshot.unsold.prices.worth_at(not_taken)
    lines = [_repriced(snapshot, line, worth, _most_spent(demand, line)) for line in draft.allotments]
    impressions = sum(sum(line.impressions.values()) for line in lines)
    cap, cost = demand.max_cpm_micros, total_micros(replace(draft, allotments=lines).lines)
    over_cap = demand.goal == "impressions" or bool(cap and cost * 1_000 > cap * impressions)
    kept, left_out = [], list(draft.left_out)
    for line in lines:
        if not line.impressions:
            left_out.append((line.targeting, "too_small"))
        elif cap and over_cap and line.cpm_micros > cap:
            left_out.append((line.targeting, "offered_before"))
        else:
            kept.append(line)
    return replace(draft, allotments=kept, left_out=left_out)


def _most_spent(demand: Demand, line: Allotment) -> int:
    """In thousandths of a micro: what the line costs, or what it may cost when its quantity is the goal."""
    cpm_micros = line.cpm_micros
    if demand.goal == "impressions" and (cap := demand.max_cpm_micros):
        cpm_micros = max(cpm_micros, cap * demand.budget_micros // cost_at_cap(read_lines(demand.lines), cap))
    return sum(line.impressions.values()) * cpm_micros


def _repriced(snapshot: Snapshot, line: Allotment, worth: Ints, money: int) -> Allotment:
    """At the lowest price at which the money finds enough stock that is worth no more."""
    matching = snapshot.unsold.prices.rows.rows_satisfying(line.targeting)
    levels, level_of = np.unique(np.maximum(worth[matching], line.cpm_micros), return_inverse=True)
    there = np.cumsum(whole_sums(level_of, snapshot.on_sale[matching], len(levels))).tolist()
    offered = sum(line.impressions.values())
    bought = [min(offered, money // cpm) for cpm in levels.tolist()]
    level = next(k for k, count in enumerate(there) if count >= bought[k])
    if levels[level] == line.cpm_micros:
        return line
    shares = {place: count * bought[level] // offered for place, count in line.impressions.items()}
    return Allotment(
        line.targeting, int(levels[level]), {place: n for place, n in shares.items() if n}, line.cpm_micros
    )
