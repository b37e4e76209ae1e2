"""Checks of contingent sales. Values are worked out again from the buyers' own terms, without the engine."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.tables import JsonObject
from exchange.limits import MICROS
from exchange.market.audit.money import ledger_positions, paid_out
from exchange.market.contingent.bids import Bids, Category
from exchange.market.contingent.realised import Bill, RealisedSale, read_realised
from exchange.market.contingent.sales import valuations_of
from exchange.market.contingent.tables import ContingentContract, ContingentDelivery, ContingentOffer, Sale
from exchange.market.periods.tables import Period


def contingent_contracts_equal_offers(db: Session) -> Iterator[str]:
    """Each contingent contract is an accepted offer, and unless cancelled is settled exactly when its period is"""
    rows = select(ContingentOffer, ContingentContract, Sale.state).join_from(ContingentOffer, Sale)
    for offer, contract, sale_state in db.execute(rows.outerjoin_from(ContingentOffer, ContingentContract)):
        if (offer.state == "accepted") != (contract is not None):
            yield f"{offer.id} is {offer.state}, and has {'a' if contract else 'no'} contract"
        elif contract and any(
            getattr(offer, f) != getattr(contract, f)
            for f in ("sale_id", "period_id", "advertiser_id", "campaign_id", "max_total_micros")
        ):
            yield f"{contract.id} differs from its offer"
        elif contract and contract.state != "cancelled" and (contract.state == "settled") != (sale_state == "settled"):
            yield f"{contract.id} is {contract.state} in a sale that is {sale_state}"
    for sale, settled_at in db.execute(select(Sale, Period.settled_at).join(Period).where(Sale.state != "cancelled")):
        if (sale.state == "settled") != (settled_at is not None):
            yield f"{sale.id} is {sale.state} in a period that is {'' if settled_at else 'not '}settled"


def ledger_matches_contingent_contracts(db: Session) -> Iterator[str]:
    """The ledger holds each contingent contract's most in escrow, or has paid out exactly its bill"""
    positions = ledger_positions(db, "cgc_")
    rows = (
        select(ContingentContract, Sale.publisher_id, Period.fee_ppm)
        .join_from(ContingentContract, Sale)
        .join_from(Sale, Period)
    )
    for contract, publisher_id, fee_ppm in db.execute(rows):
        stake = contract.max_total_micros
        due = {("advertiser", contract.advertiser_id): -stake, ("escrow", None): stake}
        if contract.state != "active":
            due = paid_out(contract.advertiser_id, Counter({publisher_id: contract.billed_micros or 0}), fee_ppm)
        if (found := positions.pop(contract.id, {})) != due:
            yield f"{contract.id} stands in the ledger as {found}, and should as {due}"
    yield from (f"the ledger has money for {contract_id}, which is no contract" for contract_id in positions)


def contingent_bills_are_fair(db: Session) -> Iterator[str]:
    """Each contingent bill is its cost to the others, at least the floors, and at most the buyer's stated value"""
    with_bills = select(ContingentContract.sale_id).where(ContingentContract.state != "active").distinct()
    for sale_id in db.scalars(with_bills).all():
        stated = [valuation.sets for valuation in valuations_of(db, sale_id)]
        realised = read_realised(db, sale_id, Bids(stated))
        closed = {buyer: contract for buyer, contract in realised.contracts.items() if contract.state != "active"}
        faults: list[str] = []
        for buyer, contract in closed.items():
            first_item = sum(len(earlier["items"]) for sets in stated[:buyer] for earlier in sets)
            faults += _bound_faults(db, contract, stated[buyer], first_item)
        yield from faults
        for buyer, bill in ({} if faults else _bills_again(realised, closed)).items():
            contract = closed[buyer]
            if not math.isclose(contract.billed_micros or 0, bill.billed_micros, rel_tol=1e-7, abs_tol=1):
                yield f"{contract.id} is billed {contract.billed_micros} micros, not {bill.billed_micros}"


def _bills_again(realised: RealisedSale, closed: dict[int, ContingentContract]) -> dict[int, Bill]:
    bills = realised.bills([buyer for buyer, contract in closed.items() if not contract.billed_on])
    for buyer, contract in closed.items():
        if contract.billed_on:
            bills |= realised.as_billed(contract).bills([buyer])
    return bills


def _bound_faults(db: Session, contract: ContingentContract, sets: list[JsonObject], first_item: int) -> Iterator[str]:
    weighted, floors = [0.0] * len(sets), 0.0
    for row in db.scalars(select(ContingentDelivery).filter_by(contract_id=contract.id)):
        category = Category.from_key(row.category)
        start = first_item + sum(len(earlier["items"]) for earlier in sets[: row.set_position])
        items = sets[row.set_position]["items"] if 0 <= row.set_position < len(sets) else []
        if weights := [item["weight"] for bit, item in enumerate(items, start) if category.items >> bit & 1]:
            weighted[row.set_position] += max(weights) * row.impressions
            floors += category.floor_micros * row.impressions / 1_000
        else:
            yield f"{contract.id} was delivered impressions that match none of its items"
    value, billed = MICROS * sum(map(_stated_value, sets, weighted)), contract.billed_micros or 0
    if billed > value * (1 + 1e-12):
        yield f"{contract.id} is billed {billed} micros for impressions that it values at {value:.0f}"
    if billed < min(floors, value, contract.max_total_micros) * (1 - 1e-9) - 1:
        yield f"{contract.id} is billed {billed} micros for impressions whose floors come to {floors:.0f}"


def _stated_value(stated: JsonObject, impressions: float) -> float:
    if stated["kind"] == "table":
        points = [(0, 0.0), *((point["impressions"], float(point["value"])) for point in stated["points"])]
        return float(np.interp(impressions, [size for size, _ in points], [value for _, value in points]))
    halvings, unit = impressions / stated["halved_at"], float(stated["first_cpm"]) / 1_000 * int(stated["halved_at"])
    if stated["kind"] == "exponential":
        return unit * -math.expm1(-math.log(2) * halvings) / math.log(2)
    if stated["kind"] == "logarithmic":
        return unit * math.log1p(halvings)
    exponent = float(stated["exponent"])
    stretch = math.pow(2, 1 / (1 - exponent)) - 1
    return unit * math.expm1(exponent * math.log1p(stretch * halvings)) / (stretch * exponent)
