"""Where a closed sale stands: who accepted, what supply has come, and who got it."""

import hashlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.contingent.payments import externality
from exchange.engine.contingent.solve import solve
from exchange.infra.tables import JsonObject
from exchange.market.contingent.bids import Bids, Category, payment_micros, per_impression, value_micros
from exchange.market.contingent.sales import valuations_of
from exchange.market.contingent.tables import (
    ContingentContract,
    ContingentDelivery,
    ContingentOffer,
    RealisedSupply,
    Sale,
    SealedValuation,
    SetAside,
)


class Bill(NamedTuple):
    value_micros: int
    billed_micros: int


@dataclass(frozen=True)
class RealisedSale:
    bids: Bids
    contracts: dict[int, ContingentContract]
    """By buyer, for those that accepted."""
    supply: Counter[Category]
    delivered: Counter[tuple[int, Category]]
    """By agent and category."""
    rivals: dict[int, int]
    """The buyers that supply is shared among, each with its `max_total` in micros."""
    keeps_rivals: bool
    set_aside: Counter[tuple[int, Category]]

    @property
    def fingerprint(self) -> bytes:
        """Equal whenever the bills are."""
        accepted = [(contract.id, contract.closed_at is None) for contract in self.contracts.values()]
        return hashlib.sha256(
            repr((accepted, sorted(self.supply.items()), sorted(self.delivered.items()))).encode()
        ).digest()

    @property
    def active(self) -> list[int]:
        return [buyer for buyer, contract in self.contracts.items() if contract.closed_at is None]

    def buyer_of(self, contract: ContingentContract) -> int:
        return next(buyer for buyer, other in self.contracts.items() if other.id == contract.id)

    def stored(self) -> JsonObject:
        """What later trade changes of a closed contract's bill."""
        contract_ids = [contract.id for contract in self.contracts.values()]
        return {"contracts": contract_ids, "supply": {category.key: size for category, size in self.supply.items()}}

    def as_billed(self, contract: ContingentContract) -> "RealisedSale":
        """The sale as it stood when this contract was cancelled, as far as its bill goes."""
        assert contract.billed_on
        buyer, then = self.buyer_of(contract), contract.billed_on
        signed = {other: each for other, each in self.contracts.items() if each.id in then["contracts"]}
        return replace(
            self,
            contracts=signed,
            supply=Counter({Category.from_key(key): size for key, size in then["supply"].items()}),
            delivered=Counter({key: size for key, size in self.delivered.items() if self.bids.owner[key[0]] == buyer}),
            rivals={other: most for other, most in self.rivals.items() if self.keeps_rivals or other in signed},
        )

    def bills(self, buyers: Collection[int]) -> dict[int, Bill]:
        """Each buyer pays what its rivals, and the publisher, would have made of what it received."""
        bids, categories = self.bids, sorted(self.supply)
        problem = bids.problem(categories, np.array([self.supply[category] for category in categories], float))
        problem = problem.without([buyer for buyer in range(problem.buyers) if buyer not in self.rivals])
        values = problem.by_buyer(problem.curves.value(bids.units(problem, self.delivered)))
        received = np.zeros((problem.buyers, len(categories)))
        column = {category: position for position, category in enumerate(categories)}
        for (agent, category), impressions in self.delivered.items():
            received[bids.owner[agent], column[category]] += impressions
        floors = received @ np.array([per_impression(category.floor_micros) for category in categories])
        optimum, bills = solve(problem), {}
        for buyer in buyers:
            value = value_micros(values[buyer])
            # Only rounding, beside a rival's far greater value, can put the cost below the floors.
            cost = max(externality(optimum, buyer, received[buyer]), floors[buyer]) if value else 0.0
            bills[buyer] = Bill(value, payment_micros(cost, min(value, self.contracts[buyer].max_total_micros)))
        return bills


def read_realised(db: Session, sale_id: str, bids: Bids | None = None) -> RealisedSale:
    """`bids` saves reading the sale's valuations again."""
    bids = bids or Bids([valuation.sets for valuation in valuations_of(db, sale_id)])
    accepted = (
        select(ContingentContract, ContingentOffer.max_total_micros)
        .select_from(SealedValuation)
        .outerjoin(ContingentOffer, ContingentOffer.valuation_id == SealedValuation.id)
        .outerjoin(ContingentContract, ContingentContract.offer_id == ContingentOffer.id)
        .where(SealedValuation.sale_id == sale_id)
        .order_by(SealedValuation.id)
    )
    bidders, keeps_rivals = list(enumerate(db.execute(accepted))), db.get_one(Sale, sale_id).keeps_rivals
    contracts = {buyer: contract for buyer, (contract, _) in bidders if contract}
    rivals = {buyer: most for buyer, (contract, most) in bidders if contract or (keeps_rivals and most)}
    kept = db.scalars(select(SetAside).filter_by(sale_id=sale_id))
    set_aside = Counter({(row.agent, Category.from_key(row.category)): row.impressions for row in kept})
    first_agent = {contract.id: bids.first_agent[buyer] for buyer, contract in contracts.items()}
    delivered: Counter[tuple[int, Category]] = Counter()
    billed: Counter[Category] = Counter()
    for row in db.scalars(select(ContingentDelivery).where(ContingentDelivery.contract_id.in_(first_agent))):
        category = Category.from_key(row.category)
        delivered[first_agent[row.contract_id] + row.set_position, category] = row.impressions
        billed[category] += row.impressions
    rows = db.execute(select(RealisedSupply.category, RealisedSupply.impressions).filter_by(sale_id=sale_id))
    counted = Counter({Category.from_key(key): impressions for key, impressions in rows})
    # A process that dies takes its last few seconds of counts with it, but what was delivered certainly came.
    return RealisedSale(bids, contracts, counted | billed, delivered, rivals, keeps_rivals, set_aside)
