"""Prices, and an advertiser's campaigns."""

from collections.abc import Iterable, Iterator

from exchange.client.connection import Routes, given, path
from exchange.client.inputs import Money, Price, Priced, Targeting, Wanted, Weighted
from exchange.market.campaigns.schemas import (
    CampaignView,
    DemandView,
    Goal,
    PreviewView,
    SubmittedDemand,
    UtilityView,
    WhatIfQuestion,
)
from exchange.market.creatives.schemas import CreativeView
from exchange.market.guaranteed.schemas import ContractView
from exchange.market.inventory.schemas import AttributeView
from exchange.market.prices.schemas import QuoteView, RateCardView


class Prices(Routes):
    def attributes(self, search: str | None = None, *, max_values: int | None = None) -> Iterator[AttributeView]:
        return self._connection.pages(AttributeView, "/attributes", search=search, max_values=max_values)

    def rate_card(self, period_id: str, *, version: int | None = None) -> RateCardView:
        return self._connection.get(RateCardView, path("/periods/{}/rate-card", period_id), version=version)

    def rate_card_csv(self, period_id: str, *, version: int | None = None) -> str:
        return self._connection.download(path("/periods/{}/rate-card.csv", period_id), version=version)

    def quote(self, period_id: str, targeting: Targeting, *, impressions: int | None = None) -> QuoteView:
        body = given(targeting=targeting, impressions=impressions)
        return self._connection.call(QuoteView, "POST", path("/periods/{}/quotes", period_id), body)


class Campaigns(Routes):
    def create(self, name: str) -> CampaignView:
        return self._connection.call(CampaignView, "POST", "/campaigns", {"name": name})

    def get(self, campaign_id: str) -> CampaignView:
        return self._connection.get(CampaignView, path("/campaigns/{}", campaign_id))

    def list(self) -> Iterator[CampaignView]:
        return self._connection.pages(CampaignView, "/campaigns")

    def submit_demand(
        self,
        campaign_id: str,
        period_id: str,
        lines: Iterable[Wanted] | None = None,
        *,
        budget: Money | None = None,
        max_cpm: Money | None = None,
        goal: Goal | None = None,
        min_impressions: int | None = None,
        firm: bool = False,
    ) -> SubmittedDemand:
        body = given(period_id=period_id, lines=lines, budget=budget, max_cpm=max_cpm)
        body |= given(goal=goal, min_impressions=min_impressions, firm=firm or None)
        return self._connection.call(SubmittedDemand, "POST", path("/campaigns/{}/demand", campaign_id), body)

    def demand(self, campaign_id: str, *, period_id: str | None = None) -> Iterator[DemandView]:
        return self._connection.pages(DemandView, path("/campaigns/{}/demand", campaign_id), period_id=period_id)

    def withdraw_demand(self, campaign_id: str, demand_id: str) -> DemandView:
        return self._connection.call(DemandView, "DELETE", path("/campaigns/{}/demand/{}", campaign_id, demand_id))

    def purchase(
        self, campaign_id: str, period_id: str, lines: Iterable[Priced], *, rate_card_version: int
    ) -> ContractView:
        body = {"period_id": period_id, "rate_card_version": rate_card_version, "lines": lines}
        return self._connection.call(ContractView, "POST", path("/campaigns/{}/purchases", campaign_id), body)

    def utility(self, campaign_id: str) -> UtilityView:
        return self._connection.get(UtilityView, path("/campaigns/{}/utility", campaign_id))

    def state_utility(self, campaign_id: str, rho: float, items: Iterable[Weighted]) -> UtilityView:
        body = {"rho": rho, "items": items}
        return self._connection.call(UtilityView, "PUT", path("/campaigns/{}/utility", campaign_id), body)

    def retract_utility(self, campaign_id: str) -> None:
        self._connection.send("DELETE", path("/campaigns/{}/utility", campaign_id))

    def what_if(self, campaign_id: str) -> WhatIfQuestion:
        return self._connection.get(WhatIfQuestion, path("/campaigns/{}/what-if", campaign_id))

    def answer_what_if(self, campaign_id: str, lines: Iterable[Priced]) -> UtilityView:
        return self._connection.call(UtilityView, "POST", path("/campaigns/{}/what-if", campaign_id), {"lines": lines})

    def preview(
        self,
        campaign_id: str,
        budget: Money,
        *,
        period_id: str | None = None,
        prices: Iterable[Price] = (),
        max_cpm: Money | None = None,
    ) -> PreviewView:
        body = given(budget=budget, period_id=period_id, prices=prices, max_cpm=max_cpm)
        return self._connection.call(PreviewView, "POST", path("/campaigns/{}/previews", campaign_id), body)

    def add_creative(
        self,
        campaign_id: str,
        width: int,
        height: int,
        landing_url: str,
        *,
        markup: str | None = None,
        image_url: str | None = None,
        categories: Iterable[str] = (),
    ) -> CreativeView:
        body = given(
            width=width,
            height=height,
            landing_url=landing_url,
            markup=markup,
            image_url=image_url,
            categories=categories,
        )
        return self._connection.call(CreativeView, "POST", path("/campaigns/{}/creatives", campaign_id), body)

    def creatives(self, campaign_id: str) -> Iterator[CreativeView]:
        return self._connection.pages(CreativeView, path("/campaigns/{}/creatives", campaign_id))

    def retire_creative(self, campaign_id: str, creative_id: str) -> CreativeView:
        return self._connection.call(
            CreativeView, "DELETE", path("/campaigns/{}/creatives/{}", campaign_id, creative_id)
        )
