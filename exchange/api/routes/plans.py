from fastapi import APIRouter, Request, Response

from exchange.api.call import AdvertiserCall, AnyCall, PublisherCall
from exchange.api.routes.live import notice_prefix
from exchange.market.core.schemas import Id, JobView
from exchange.market.notices import reservations
from exchange.market.notices.schemas import NoticesRequest, ReservedNotices
from exchange.market.notices.tokens import SigningKey
from exchange.market.plans import schedule, settings, traffic, views
from exchange.market.plans.schemas import BookingServing, ContractServing, LandscapeView, PlanView, ServingSettings

router = APIRouter(tags=["Serving"])


@router.get("/serving-settings")
def get_serving_settings(call: PublisherCall) -> ServingSettings:
    with call.read() as db:
        return settings.get_settings(db, call.caller.id)


@router.put("/serving-settings")
def set_serving_settings(call: PublisherCall, chosen: ServingSettings) -> ServingSettings:
    return call.commit(lambda db: settings.set_settings(call.exchange, db, call.caller.id, chosen))


@router.get("/bookings/{booking_id}/serving")
def get_booking_serving(call: PublisherCall, booking_id: Id) -> BookingServing:
    with call.read() as db:
        return settings.get_booking_serving(db, call.caller, booking_id)


@router.put("/bookings/{booking_id}/serving")
def set_booking_serving(call: PublisherCall, booking_id: Id, serving: BookingServing) -> BookingServing:
    return call.commit(lambda db: settings.set_booking_serving(call.exchange, db, call.caller, booking_id, serving))


@router.get("/contracts/{contract_id}/serving")
def get_contract_serving(call: AnyCall, contract_id: Id) -> ContractServing:
    with call.read() as db:
        return settings.get_contract_serving(db, call.caller, contract_id)


@router.put("/contracts/{contract_id}/serving")
def set_contract_serving(call: AdvertiserCall, contract_id: Id, serving: ContractServing) -> ContractServing:
    return call.commit(lambda db: settings.set_contract_serving(call.exchange, db, call.caller, contract_id, serving))


@router.get("/delivery-plan")
def get_delivery_plan(call: PublisherCall) -> PlanView:
    with call.read() as db:
        return views.get_plan(db, call.caller.id)


@router.post("/delivery-plan", status_code=202)
def remake_delivery_plan(call: PublisherCall) -> JobView:
    """Plan now, without waiting for the schedule."""
    return call.commit(lambda db: schedule.request_plan(call.exchange, db, call.caller.id, call.caller.id))


@router.get("/delivery-plan.json")
def download_delivery_plan(call: PublisherCall) -> Response:
    """The file from which `exchange.decide.DeliveryPlan` decides locally."""
    with call.read() as db:
        file = views.plan_file(db, call.caller.id)
    return Response(file, 200, {"Content-Disposition": 'attachment; filename="delivery-plan.json"'}, "application/json")


@router.get("/bid-landscape")
def get_bid_landscape(call: PublisherCall) -> LandscapeView:
    """The spot prices in the publisher's logs."""
    return traffic.get_landscape(call.exchange, call.caller.id)


@router.post("/bookings/{booking_id}/notices", status_code=201)
def reserve_notices(call: PublisherCall, request: Request, booking_id: Id, asked: NoticesRequest) -> ReservedNotices:
    """Billing notices in advance, for an ad server that decides locally. They never add up to more than the goal."""
    signer, prefix = call.exchange.shared(SigningKey).signer(), notice_prefix(request)
    return call.commit(
        lambda db: reservations.reserve_notices(db, call.caller, booking_id, asked.count, signer, prefix)
    )
