"""What an advertiser should know before a clearing: where its demand goes beyond the stock or its own cap."""

from collections.abc import Sequence
from itertools import accumulate

from exchange.engine.stock.model import Availability
from exchange.engine.targeting.scope import describe_line
from exchange.infra.money import from_micros
from exchange.market.campaigns.lines import Line, cost_at_cap, total_micros
from exchange.market.stock.trades import Prices
from exchange.market.stock.unsold import ANY_PRICE, UnsoldStock, are_leftovers


def demand_warnings(
    unsold: UnsoldStock,
    lines: Sequence[Line],
    found: Sequence[Availability],
    budget_micros: int,
    max_cpm_micros: int | None,
) -> list[str]:
    cost, available = total_micros(lines), [each.available for each in found]
    # An offer spends the budget, whatever the lines add up to.
    wanted = [line.impressions * budget_micros // cost if line.cpm_micros else 0 for line in lines]
    asking = "You ask for" if budget_micros == cost else "Your budget asks for"
    warnings = []
    for k, (line, amount, limit) in enumerate(zip(lines, wanted, available, strict=True)):
        asked = f"{asking} {amount:,} impressions of {describe_line(line.targeting)}"
        if line.cpm_micros is None:
            warnings.append(_no_stock(line))
        elif amount > limit > 0 and unsold.period.mode == "periodic" and are_leftovers(limit, found[k].matched):
            warnings.append(f"{asked}, and {limit:,} are left over. Only a line that asks for no more gets those.")
            available[k] = 0
        elif amount > limit:
            warnings.append(f"{asked}, and {limit:,} are available. Expect fewer, at a higher price.")
        elif amount and (price := unsold.price(line.targeting, amount) or 0) > line.cpm_micros:
            warnings.append(
                f"{asked}. Only some are there at {from_micros(line.cpm_micros)}: "
                f"so many cost {from_micros(price)} per thousand."
            )

    alone = list(map(min, wanted, available))
    together = _fitting_together(unsold, lines, alone, available)
    if together < sum(alone):
        asked = f"{asking} {sum(wanted):,} impressions in all"
        warnings.append(f"{asked}. Your lines share stock, and only {together:,} of those are available together.")

    mean_cpm_micros = cost * 1_000 // sum(line.impressions for line in lines if line.cpm_micros)
    within_reach = sum(limit for line, limit in zip(lines, available, strict=True) if line.impressions)
    if max_cpm_micros and max_cpm_micros < mean_cpm_micros:
        warnings.append(
            f"These lines cost {from_micros(mean_cpm_micros)} per thousand now, which is above your `max_cpm`."
        )
    elif not max_cpm_micros and 0 < within_reach < sum(wanted):
        least_cpm = from_micros(budget_micros * 1_000 // within_reach)
        warnings.append(
            f"With no `max_cpm`, an offer would spend the whole budget at {least_cpm:,.2f} per thousand or more."
        )
    return warnings


def quantity_warnings(unsold: UnsoldStock, lines: Sequence[Line], budget_micros: int, max_cpm_micros: int) -> list[str]:
    """For a `goal` of impressions."""
    warnings, alone = [], []
    for line in lines:
        alone.append(unsold.availability(line.targeting, max_cpm_micros).available)
        if line.cpm_micros is None:
            warnings.append(_no_stock(line))
        elif line.impressions > alone[-1]:
            cpm_micros = unsold.price(line.targeting, line.impressions) or 0
            found = unsold.availability(line.targeting, cpm_micros)
            warnings.append(
                f"You ask for {line.impressions:,} impressions of {describe_line(line.targeting)}, "
                f"and at today's prices {alone[-1]:,} are available within your `max_cpm`."
                + (f" At {from_micros(cpm_micros)}, {found.available:,} are." * (found.available > alone[-1]))
                + " A line that is not filled pays your whole `max_cpm`."
            )
    amounts = [min(line.impressions, limit) for line, limit in zip(lines, alone, strict=True)]
    if (together := _fitting_together(unsold, lines, amounts, alone)) < sum(amounts):
        warnings.append(f"Your lines share stock, and only {together:,} impressions are available together.")
    if budget_micros < total_micros(lines) and budget_micros < cost_at_cap(lines, max_cpm_micros):
        warnings.append(f"These lines cost {from_micros(total_micros(lines))} now, which is more than your `budget`.")
    return warnings


def offered_before_warnings(unsold: UnsoldStock, lines: Sequence[Line], not_taken: Prices) -> list[str]:
    if not not_taken:
        return []
    binding, free = (unsold.at_worth(unsold.prices.worth_at(prices)) for prices in (not_taken, {}))
    return [
        f"You have been offered {describe_line(line.targeting)} at {from_micros(least)} in this period, "
        "and will not be offered it for less."
        for line in lines
        if line.cpm_micros and (least := binding.price(line.targeting)) and least > (free.price(line.targeting) or 0)
    ]


def _no_stock(line: Line) -> str:
    return f"No stock matches {describe_line(line.targeting)}, so an offer will leave that line out."


def _fitting_together(
    unsold: UnsoldStock, lines: Sequence[Line], amounts: Sequence[int], available: Sequence[int]
) -> int:
    # Most demand would fit even if all its lines drew on the same stock, and needs no flow.
    limits, scarcest_first = zip(*sorted(zip(available, amounts, strict=True)), strict=True)
    if all(taken <= limit for taken, limit in zip(accumulate(scarcest_first), limits, strict=True)):
        return sum(amounts)
    claims = [(line.targeting, amount, ANY_PRICE) for line, amount in zip(lines, amounts, strict=True) if amount]
    return sum(int(share.sum()) for share in unsold.allot(claims))
