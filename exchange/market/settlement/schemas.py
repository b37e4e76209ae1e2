from exchange.market.core.schemas import Body, Money, Note, View


class NewSettlement(Body):
    early: bool = False
    """End the period now, though it has days left to run."""


class SettlementResult(View):
    """The result of a settlement's job."""

    period_id: str
    billed: Money
    paid_to_publishers: Money
    fees: Money


class Cancellation(Body):
    reason: Note
