from fastapi import APIRouter, Request, Response

from exchange.market.contracts.routes import BookingQuery
from exchange.market.jobs.schemas import JobView
from exchange.market.serving import creatives, plans, reports, reservations, schedule, terms, traffic
from exchange.market.serving.live_routes import notice_prefix
from exchange.market.serving.notices import SigningKey
from exchange.market.serving.schemas import (
    BookingServing,
    ContractServing,
    CreativeView,
    LandscapeView,
    NewCreative,
    NoticesRequest,
    PacingReport,
    PlanView,
    ReservedNotices,
    ServingSettings,
)
from exchange.market.web.call import AdvertiserCall, AnyCall, BuyerOrAdminCall, PublisherCall
from exchange.market.web.paging import PagingQuery
from exchange.market.web.schemas import Id, Page
from exchange.market.web.spreadsheets import CsvResponse, csv_download

router = APIRouter(tags=["Serving"])


@router.post("/campaigns/{campaign_id}/creatives", status_code=201)
def add_creative(call: AdvertiserCall, campaign_id: Id, new: NewCreative) -> CreativeView:
    return call.commit(lambda db: creatives.add_creative(db, call.caller, campaign_id, new))


@router.get("/campaigns/{campaign_id}/creatives")
def list_creatives(call: BuyerOrAdminCall, campaign_id: Id, paging: PagingQuery) -> Page[CreativeView]:
    with call.read() as db:
        return creatives.list_creatives(db, call.caller, campaign_id, paging)


@router.delete("/campaigns/{campaign_id}/creatives/{creative_id}")
def retire_creative(call: BuyerOrAdminCall, campaign_id: Id, creative_id: Id) -> CreativeView:
    return call.commit(lambda db: creatives.retire_creative(db, call.caller, campaign_id, creative_id))


@router.get("/bookings/{booking_id}/creatives")
def list_booking_creatives(call: AnyCall, booking_id: Id, paging: PagingQuery) -> Page[CreativeView]:
    with call.read() as db:
        return creatives.list_booking_creatives(db, call.caller, booking_id, paging)


@router.get("/serving-settings")
def get_serving_settings(call: PublisherCall) -> ServingSettings:
    with call.read() as db:
        return terms.get_settings(db, call.caller.id)


@router.put("/serving-settings")
def set_serving_settings(call: PublisherCall, settings: ServingSettings) -> ServingSettings:
    return call.commit(lambda db: terms.set_settings(call.exchange, db, call.caller.id, settings))


@router.get("/bookings/{booking_id}/serving")
def get_booking_serving(call: PublisherCall, booking_id: Id) -> BookingServing:
    with call.read() as db:
        return terms.get_booking_serving(db, call.caller, booking_id)


@router.put("/bookings/{booking_id}/serving")
def set_booking_serving(call: PublisherCall, booking_id: Id, serving: BookingServing) -> BookingServing:
    return call.commit(lambda db: terms.set_booking_serving(call.exchange, db, call.caller, booking_id, serving))


@router.get("/contracts/{contract_id}/serving")
def get_contract_serving(call: AnyCall, contract_id: Id) -> ContractServing:
    with call.read() as db:
        return terms.get_contract_serving(db, call.caller, contract_id)


@router.put("/contracts/{contract_id}/serving")
def set_contract_serving(call: AdvertiserCall, contract_id: Id, serving: ContractServing) -> ContractServing:
    return call.commit(lambda db: terms.set_contract_serving(call.exchange, db, call.caller, contract_id, serving))


@router.get("/delivery-plan")
def get_delivery_plan(call: PublisherCall) -> PlanView:
    with call.read() as db:
        return plans.get_plan(db, call.caller.id)


@router.post("/delivery-plan", status_code=202)
def remake_delivery_plan(call: PublisherCall) -> JobView:
    """Plan now, without waiting for the schedule."""
    return call.commit(lambda db: schedule.request_plan(call.exchange, db, call.caller.id, call.caller.id))


@router.get("/delivery-plan.json")
def download_delivery_plan(call: PublisherCall) -> Response:
    """The file from which `exchange.decide.DeliveryPlan` decides locally."""
    with call.read() as db:
        file = plans.plan_file(db, call.caller.id)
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


@router.get("/bookings/{booking_id}/pacing")
def get_pacing(call: AnyCall, booking_id: Id) -> PacingReport:
    with call.read() as db:
        return reports.get_report(db, call.caller, booking_id)


@router.get("/pacing")
def list_pacing(call: AnyCall, paging: PagingQuery, which: BookingQuery) -> Page[PacingReport]:
    """Each booking's delivery by day, beside an even pace."""
    with call.read() as db:
        return reports.list_reports(db, call.caller, paging, which)


@router.get("/pacing.csv", response_class=CsvResponse)
def download_pacing(call: AnyCall, which: BookingQuery) -> CsvResponse:
    with call.read() as db:
        return csv_download("pacing.csv", reports.CSV_COLUMNS, reports.report_rows(db, call.caller, which))
