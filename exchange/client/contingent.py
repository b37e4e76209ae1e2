"""Contingent sales, their offers and their contracts."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from exchange.client.connection import Routes, given, path
from exchange.client.inputs import SubstitutionSet
from exchange.engine.control import Progress, no_progress
from exchange.market.contingent.schemas import (
    ContingentContractView,
    ContingentOfferView,
    SaleState,
    SaleView,
    ValuationView,
)
from exchange.market.contracts.schemas import OfferState


class ContingentSales(Routes):
    def open(self, period_id: str, *, closes_at: datetime | str | None = None, binding: bool = False) -> SaleView:
        route = path("/periods/{}/contingent-sales", period_id)
        return self._connection.call(SaleView, "POST", route, given(closes_at=closes_at, binding=binding or None))

    def get(self, sale_id: str) -> SaleView:
        return self._connection.get(SaleView, path("/contingent-sales/{}", sale_id))

    def list(self, *, period_id: str | None = None, state: SaleState | None = None) -> Iterator[SaleView]:
        return self._connection.pages(SaleView, "/contingent-sales", period_id=period_id, state=state)

    def close(self, sale_id: str, *, progress: Progress = no_progress) -> SaleView:
        self._connection.run(path("/contingent-sales/{}/close", sale_id), None, progress)
        return self.get(sale_id)

    def cancel(self, sale_id: str) -> SaleView:
        return self._connection.call(SaleView, "POST", path("/contingent-sales/{}/cancel", sale_id))

    def submit_valuation(self, sale_id: str, campaign_id: str, sets: Iterable[SubstitutionSet]) -> ValuationView:
        body = {"campaign_id": campaign_id, "sets": sets}
        return self._connection.call(ValuationView, "PUT", path("/contingent-sales/{}/valuation", sale_id), body)

    def valuation(self, sale_id: str) -> ValuationView:
        return self._connection.get(ValuationView, path("/contingent-sales/{}/valuation", sale_id))

    def withdraw_valuation(self, sale_id: str) -> None:
        self._connection.send("DELETE", path("/contingent-sales/{}/valuation", sale_id))


class ContingentOffers(Routes):
    def get(self, offer_id: str) -> ContingentOfferView:
        return self._connection.get(ContingentOfferView, path("/contingent-offers/{}", offer_id))

    def list(self, *, sale_id: str | None = None, state: OfferState | None = None) -> Iterator[ContingentOfferView]:
        return self._connection.pages(ContingentOfferView, "/contingent-offers", sale_id=sale_id, state=state)

    def accept(self, offer_id: str) -> ContingentContractView:
        return self._connection.call(ContingentContractView, "POST", path("/contingent-offers/{}/accept", offer_id))

    def decline(self, offer_id: str) -> ContingentOfferView:
        return self._connection.call(ContingentOfferView, "POST", path("/contingent-offers/{}/decline", offer_id))


class ContingentContracts(Routes):
    def get(self, contract_id: str) -> ContingentContractView:
        return self._connection.get(ContingentContractView, path("/contingent-contracts/{}", contract_id))

    def list(self, *, period_id: str | None = None, sale_id: str | None = None) -> Iterator[ContingentContractView]:
        return self._connection.pages(
            ContingentContractView, "/contingent-contracts", period_id=period_id, sale_id=sale_id
        )
