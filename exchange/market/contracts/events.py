"""Events about an offer or a contract."""

from exchange.market.contingent.tables import ContingentContract, ContingentOffer
from exchange.market.contracts.tables import AnyContract, AnyOffer
from exchange.market.events.feed import NewEvent
from exchange.market.events.schemas import EventKind

# A program that gets `offer_made` reads `/offers`, so a contingent one needs a kind of its own.
_WHEN_CONTINGENT: dict[EventKind, EventKind] = {
    "offer_made": "contingent_offer_made",
    "offer_expired": "contingent_offer_expired",
    "contract_made": "contingent_contract_made",
    "contract_cancelled": "contingent_contract_cancelled",
    "contract_settled": "contingent_contract_settled",
}


def event_about(
    subject: AnyOffer | AnyContract, reader_id: str, kind: EventKind, message: str, **facts: str
) -> NewEvent:
    name = "offer_id" if isinstance(subject, AnyOffer) else "contract_id"
    details = {name: subject.id, "campaign_id": subject.campaign_id, "period_id": subject.period_id, **facts}
    if isinstance(subject, ContingentOffer | ContingentContract):
        return NewEvent(reader_id, _WHEN_CONTINGENT[kind], message, details | {"sale_id": subject.sale_id})
    return NewEvent(reader_id, kind, message, details)
