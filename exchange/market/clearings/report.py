"""What a clearing keeps about itself: its two files, and why each good costs what it does."""

import gzip
from collections import defaultdict
from collections.abc import Sequence

import orjson

from exchange.engine.clearing.files import market_json, result_json
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.result import UNFAIR, Equilibrium
from exchange.engine.clearing.rounding import Rounded
from exchange.engine.targeting.scope import audience_of, may_use, publishers_of
from exchange.engine.targeting.statements import ANY, statement_json
from exchange.infra.money import from_micros, optional_amount
from exchange.infra.tables import JsonObject, JsonRows
from exchange.market.campaigns.lines import stored_target, total_micros
from exchange.market.clearings.schemas import GoodView, Outcome
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.guaranteed.drafts import Draft

_MAX_WARNINGS = 20


def outcome_of(snapshot: Snapshot, rounded: Rounded) -> Outcome:
    if not snapshot.market.buyers:
        return "no_demand"
    return "cleared" if (rounded.price_micros >= 0).any() else "no_supply"


def report_columns(snapshot: Snapshot, market: Market, equilibrium: Equilibrium, rounded: Rounded) -> JsonObject:
    """The columns of a clearing that do not depend on whether it is published. `market` is what was solved."""
    result = result_json(market, equilibrium)
    sizes = {"buyers": len(market.buyers), "goods": len(market.goods), "lots": len(market.lots)}
    return {
        "period_id": snapshot.avails.period.id,
        "outcome": outcome_of(snapshot, rounded),
        "summary": sizes | {"certificate": result["certificate"], "warnings": _warnings(snapshot, equilibrium)},
        "goods": _goods(snapshot, equilibrium, rounded),
        "market_gzip": _compressed(market_json(market)),
        "result_gzip": _compressed(result),
    }


def offer_totals(drafts: Sequence[Draft]) -> JsonObject:
    lines = [line for draft in drafts for line in draft.lines]
    return {
        "offers": sum(bool(draft.allotments) for draft in drafts),
        "offered_impressions": sum(line.impressions for line in lines),
        "offered_total": str(from_micros(total_micros(lines))),
    }


def _goods(snapshot: Snapshot, equilibrium: Equilibrium, rounded: Rounded) -> JsonRows:
    goods = snapshot.market.goods
    return [
        GoodView(
            **stored_target(good),
            publisher_ids=None
            if publishers_of(good) == ANY
            else [name for name in snapshot.avails.publishers if may_use(good, name)],
            cpm=from_micros(cpm_micros) if cpm_micros >= 0 else None,
            previous_cpm=optional_amount(snapshot.avails.prices.cpm_micros(good)),
            demanded=round(report.demanded),
            supplied=round(report.supplied),
            matched=round(report.matched),
            set_by=report.set_by,
            set_by_good=None if report.set_by_good is None else statement_json(audience_of(goods[report.set_by_good])),
        ).model_dump(mode="json")
        for good, cpm_micros, report in zip(goods, rounded.price_micros.tolist(), equilibrium.goods, strict=True)
    ]


def _warnings(snapshot: Snapshot, equilibrium: Equilibrium) -> list[str]:
    """One about a single publisher begins with its id."""
    warned = defaultdict(list)
    for publisher_id, stock in snapshot.avails.publishers.items():
        for warning in stock.inventory.warnings if stock.inventory.source != "none" else ():
            warned[warning].append(publisher_id)
    warnings = [f"{ids[0] if len(ids) == 1 else f'{len(ids)} publishers'}: {text}" for text, ids in warned.items()]
    if barred := snapshot.taking_part.over_credit_limit:
        warnings.insert(0, f"Demand left out because its advertiser is over its credit limit: {len(barred)}.")
    if not equilibrium.certificate.fair:
        warnings.insert(0, UNFAIR)
    return warnings[:_MAX_WARNINGS]


def _compressed(document: JsonObject) -> bytes:
    return gzip.compress(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY), compresslevel=3, mtime=0)
