from fastapi import APIRouter

from exchange.api.call import AdminCall, AnyCall, PublisherCall
from exchange.market.serving import live_values
from exchange.market.serving.schemas import LiveValuesView
from exchange.market.vocabulary import service
from exchange.market.vocabulary.schemas import AliasList, LabelList

router = APIRouter(tags=["Vocabulary"])


@router.get("/aliases")
def get_aliases(call: AnyCall) -> AliasList:
    with call.read() as db:
        return service.get_aliases(db)


@router.put("/aliases")
def set_aliases(call: AdminCall, aliases: AliasList) -> AliasList:
    """Replace the aliases. They apply to logs already counted, and to bookings and floor rules."""
    return call.commit(lambda db: service.set_aliases(call.exchange, db, call.caller, aliases))


@router.get("/labels")
def get_labels(call: PublisherCall) -> LabelList:
    with call.read() as db:
        return service.get_labels(db, call.caller.id)


@router.put("/labels")
def set_labels(call: PublisherCall, labels: LabelList) -> LabelList:
    """Replace the names that you give your ids. Buyers can then target either."""
    return call.commit(lambda db: service.set_labels(call.exchange, db, call.caller.id, labels))


@router.get("/live-values")
def get_live_values(call: PublisherCall) -> LiveValuesView:
    """Where your live impressions and your logs or bookings use different words."""
    return live_values.live_values_view(call.exchange, call.caller.id)
