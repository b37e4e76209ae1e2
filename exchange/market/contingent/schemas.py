from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from exchange.engine.targeting.statements import StatementJson
from exchange.errors import InvalidInput
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.core.schemas import Amount, Body, Id, Impressions, Money, PositiveCpm, Targeting, View
from exchange.market.inventory.schemas import Scenario

MAX_SETS = 10
MAX_ITEMS = 20
MAX_POINTS = 20

SaleState = Literal["open", "closing", "closed", "settled", "cancelled"]
ValuationKind = Literal["exponential", "logarithmic", "power", "table"]

_FIELDS_OF_KIND = {
    "exponential": ("first_cpm", "halved_at"),
    "logarithmic": ("first_cpm", "halved_at"),
    "power": ("first_cpm", "halved_at", "exponent"),
    "table": ("points",),
}


class NewSale(Body):
    closes_at: AwareDatetime | None = None
    """When the sale closes by itself. Without it, it is open until you close it."""
    binding: bool = False
    """Each offer becomes a contract as the sale closes, so that nobody can bid, learn from its offer and leave."""


class ValuedItem(Body):
    targeting: Targeting
    weight: float = Field(1.0, ge=0.001, le=1_000, strict=True)
    """How many impressions one of these counts as. One that matches several items counts at the highest weight."""


class ValuePoint(Body):
    impressions: Impressions
    value: Amount
    """What that many are worth in all."""


class SubstitutionSet(Body):
    """Impressions that can stand in for each other, and what they are worth as more of them come."""

    items: list[ValuedItem] = Field(min_length=1, max_length=MAX_ITEMS)
    kind: ValuationKind = "exponential"
    first_cpm: PositiveCpm | None = None
    """What the first impressions are worth, per thousand."""
    halved_at: Annotated[Impressions, Field(ge=1)] | None = None
    """Once you have this many, further ones are worth half of `first_cpm`."""
    exponent: Annotated[float, Field(strict=True)] | None = None
    """For `power`: the higher, the more slowly value falls after `halved_at`. Above 0 and at most 0.9."""
    points: Annotated[list[ValuePoint], Field(min_length=1, max_length=MAX_POINTS)] | None = None
    """For `table`: straight lines join the points, and impressions beyond the last are worth nothing."""

    @model_validator(mode="after")
    def _has_the_fields_of_its_kind(self) -> Self:
        needed = _FIELDS_OF_KIND[self.kind]
        for name in ("first_cpm", "halved_at", "exponent", "points"):
            if (getattr(self, name) is None) == (name in needed):
                reason = "is required" if name in needed else "is not used"
                raise InvalidInput(
                    f"{reason} when kind is {self.kind}, which takes {', '.join(needed)}",
                    f".{name}",
                    missing=name in needed,
                )
        return self


class NewValuation(Body):
    campaign_id: Id
    """The campaign whose creatives are shown."""
    sets: list[SubstitutionSet] = Field(min_length=1, max_length=MAX_SETS)
    """Your value is the sum over the sets. Use several to ask for variety."""


class SupplyRange(View):
    low: int
    expected: int
    high: int


class ValuedItemView(View):
    targeting: StatementJson
    weight: float


class ValuePointView(View):
    impressions: int
    value: Money


class SubstitutionSetView(View):
    items: list[ValuedItemView]
    kind: ValuationKind
    first_cpm: Money | None = None
    halved_at: int | None = None
    exponent: float | None = None
    points: list[ValuePointView] | None = None


class ValuationView(View):
    sale_id: str
    campaign_id: str
    sets: list[SubstitutionSetView]
    matched: SupplyRange
    """The supply that your items matched when you submitted them."""
    max_total: Money
    """What would be at stake if the sale closed then. It counts against your credit limit."""
    submitted_at: datetime


class SaleOutcome(View):
    supply: int
    impressions: int | None
    """What buyers get if every offer is accepted. Null until the sale has closed."""
    payment: Money | None
    """What they pay for it, before the exchange's fee."""


class SaleView(View):
    id: str
    period_id: str
    publisher_id: str
    publisher: str
    state: SaleState
    binding: bool = False
    created_at: datetime
    closes_at: datetime | None
    closed_at: datetime | None
    outlook: dict[Scenario, SaleOutcome] | None
    """For the publisher and admins."""


class Outcome(View):
    supply: int
    """The realised supply that your items match."""
    impressions: int
    value: Money
    """Of those impressions, by your valuation."""
    payment: Money


class ContingentTerms(View):
    """What you get and pay if supply has its forecast mix."""

    low: Outcome
    expected: Outcome
    high: Outcome
    curve: list[Outcome]
    """The rule at rising levels of supply, from none to `high`."""
    rule: str
    max_total: Money
    """The most that the contract can cost, whatever supply comes and whoever declines."""


class ContingentOfferView(ContingentTerms):
    id: str
    sale_id: str
    period_id: str
    campaign_id: str
    state: OfferState
    """`unfilled` when nothing that you value at its floor or more is left."""
    created_at: datetime
    expires_at: datetime
    contract_id: str | None


class ContingentContractView(View):
    id: str
    offer_id: str
    sale_id: str
    period_id: str
    publisher_id: str
    advertiser_id: str
    campaign_id: str
    state: ContractState
    created_at: datetime
    closed_at: datetime | None
    cancellation_reason: str | None
    delivered: int
    billed: Money | None
    value: Money | None
    """Once billed, the advertiser's stated value of what was delivered. For the advertiser only."""
    terms: ContingentTerms | None
    """As offered. For the advertiser only, since they show its valuation."""
    paused: bool = False
