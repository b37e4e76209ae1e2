"""Offers, contracts, bookings and their delivery."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from exchange.client.connection import Routes, given, path
from exchange.client.inputs import DeliveredDay, Money
from exchange.engine.control import Progress, no_progress
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.creatives.schemas import CreativeView
from exchange.market.guaranteed.schemas import BookingView, ContractView, DeliveryReceipt, OfferView
from exchange.market.notices.schemas import ReservedNotices
from exchange.market.plans.schemas import BookingServing, ContractServing, PlanView, ServingSettings
from exchange.market.reports.schemas import PacingReport
from exchange.market.serving.schemas import Decision


class Offers(Routes):
    def get(self, offer_id: str) -> OfferView:
        return self._connection.get(OfferView, path("/offers/{}", offer_id))

    def list(
        self, *, period_id: str | None = None, campaign_id: str | None = None, state: OfferState | None = None
    ) -> Iterator[OfferView]:
        return self._connection.pages(OfferView, "/offers", period_id=period_id, campaign_id=campaign_id, state=state)

    def accept(self, offer_id: str) -> ContractView:
        return self._connection.call(ContractView, "POST", path("/offers/{}/accept", offer_id))

    def decline(self, offer_id: str) -> OfferView:
        return self._connection.call(OfferView, "POST", path("/offers/{}/decline", offer_id))


class Contracts(Routes):
    def get(self, contract_id: str) -> ContractView:
        return self._connection.get(ContractView, path("/contracts/{}", contract_id))

    def list(
        self, *, period_id: str | None = None, campaign_id: str | None = None, state: ContractState | None = None
    ) -> Iterator[ContractView]:
        return self._connection.pages(
            ContractView, "/contracts", period_id=period_id, campaign_id=campaign_id, state=state
        )

    def cancel(
        self,
        contract_id: str,
        reason: str,
        *,
        part: Literal["at_risk", "all"] | None = None,
        max_fee: Money | None = None,
    ) -> ContractView:
        """An advertiser's cancelling may cost the contract's `cancellation_fee`. Above `max_fee` it is refused."""
        body = given(reason=reason, part=part, max_fee=max_fee)
        return self._connection.call(ContractView, "POST", path("/contracts/{}/cancel", contract_id), body)

    def set_serving(self, contract_id: str, *, count_unknown: Iterable[str] = ()) -> ContractServing:
        body = {"count_unknown": count_unknown}
        return self._connection.call(ContractServing, "PUT", path("/contracts/{}/serving", contract_id), body)


class Bookings(Routes):
    def get(self, booking_id: str) -> BookingView:
        return self._connection.get(BookingView, path("/bookings/{}", booking_id))

    def list(
        self, *, period_id: str | None = None, contract_id: str | None = None, at_risk: bool = False
    ) -> Iterator[BookingView]:
        return self._connection.pages(
            BookingView, "/bookings", period_id=period_id, contract_id=contract_id, at_risk=at_risk
        )

    def csv(self, *, period_id: str | None = None, contract_id: str | None = None, at_risk: bool = False) -> str:
        return self._connection.download("/bookings.csv", period_id=period_id, contract_id=contract_id, at_risk=at_risk)

    def creatives(self, booking_id: str) -> Iterator[CreativeView]:
        return self._connection.pages(CreativeView, path("/bookings/{}/creatives", booking_id))

    def report_delivery(self, rows: Iterable[DeliveredDay]) -> DeliveryReceipt:
        return self._connection.call(DeliveryReceipt, "POST", "/deliveries", {"rows": rows})

    def pacing(self, *, period_id: str | None = None, contract_id: str | None = None) -> Iterator[PacingReport]:
        return self._connection.pages(PacingReport, "/pacing", period_id=period_id, contract_id=contract_id)

    def pacing_csv(self, *, period_id: str | None = None, contract_id: str | None = None) -> str:
        return self._connection.download("/pacing.csv", period_id=period_id, contract_id=contract_id)

    def set_serving(
        self,
        booking_id: str,
        *,
        priority: float | None = None,
        target_cpm: Money | None = None,
        deal_id: str | None = None,
    ) -> BookingServing:
        """What is left out returns to its default."""
        body = given(priority=priority, target_cpm=target_cpm, deal_id=deal_id)
        return self._connection.call(BookingServing, "PUT", path("/bookings/{}/serving", booking_id), body)


class Serving(Routes):
    def set_settings(
        self,
        *,
        objective: Literal["l2", "kl"] | None = None,
        landscape: Literal["histogram", "lognormal"] | None = None,
    ) -> ServingSettings:
        """What is left out returns to its default."""
        body = given(objective=objective, landscape=landscape)
        return self._connection.call(ServingSettings, "PUT", "/serving-settings", body)

    def plan(self) -> PlanView:
        return self._connection.get(PlanView, "/delivery-plan")

    def replan(self, *, progress: Progress = no_progress) -> PlanView:
        self._connection.run("/delivery-plan", None, progress)
        return self.plan()

    def plan_file(self) -> str:
        """The JSON that `exchange.decide.DeliveryPlan` decides from."""
        return self._connection.download("/delivery-plan.json")

    def decide(self, attributes: Mapping[str, object], *, sizes: Iterable[str] = ()) -> Decision:
        return self._connection.call(Decision, "POST", "/decisions", {"attributes": attributes, "sizes": sizes})

    def reserve_notices(self, booking_id: str, count: int) -> ReservedNotices:
        return self._connection.call(
            ReservedNotices, "POST", path("/bookings/{}/notices", booking_id), {"count": count}
        )
