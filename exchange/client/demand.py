"""Prices, and an advertiser's campaigns."""

from collections.abc import Iterable, Iterator
from typing import Unpack

from exchange.client.connection import Routes, given, path
from exchange.client.inputs import (
    CampaignChange,
    Day,
    Money,
    Price,
    Priced,
    PublisherChoice,
    Targeting,
    Wanted,
    Weighted,
)
from exchange.market.campaigns.schemas import (
    CampaignView,
    DemandView,
    Goal,
    PreviewView,
    SubmittedDemand,
    UtilityView,
    WhatIfQuestion,
)
from exchange.market.core.schemas import Page
from exchange.market.creatives.schemas import CreativeView
from exchange.market.guaranteed.schemas import ContractView, OrderView
from exchange.market.inventory.schemas import AttributeView
from exchange.market.prices.schemas import QuoteView, RateCardView


class Prices(Routes):
    def attributes(self, search: str | None = None, *, max_values: int | None = None) -> Iterator[AttributeView]:
        return self._connection.pages(AttributeView, "/attributes", search=search, max_values=max_values)

    def rate_card(self, period_id: str, *, version: int | None = None) -> RateCardView:
        return self._connection.get(RateCardView, path("/periods/{}/rate-card", period_id), version=version)

    def rate_card_csv(self, period_id: str, *, version: int | None = None) -> str:
        return self._connection.download(path("/periods/{}/rate-card.csv", period_id), version=version)

    def quote(
        self,
        period_id: str,
        targeting: Targeting,
        *,
        impressions: int | None = None,
        starts_on: Day | None = None,
        ends_on: Day | None = None,
        campaign_id: str | None = None,
    ) -> QuoteView:
        body = given(targeting=targeting, impressions=impressions, campaign_id=campaign_id)
        body |= given(starts_on=starts_on, ends_on=ends_on)
        return self._connection.call(QuoteView, "POST", path("/periods/{}/quotes", period_id), body)

    def quote_order(
        self,
        targeting: Targeting,
        *,
        starts_on: Day,
        ends_on: Day,
        impressions: int | None = None,
        campaign_id: str | None = None,
        purchase: bool = False,
    ) -> list[QuoteView]:
        """A quote for each period that the days cross."""
        body = given(targeting=targeting, impressions=impressions, campaign_id=campaign_id)
        body |= given(starts_on=starts_on, ends_on=ends_on, purchase=purchase)
        return self._connection.call(Page[QuoteView], "POST", "/quotes", body).data


class Campaigns(Routes):
    def create(self, name: str, **publishers: Unpack[PublisherChoice]) -> CampaignView:
        return self._connection.call(CampaignView, "POST", "/campaigns", {"name": name, **publishers})

    def get(self, campaign_id: str) -> CampaignView:
        return self._connection.get(CampaignView, path("/campaigns/{}", campaign_id))

    def list(self) -> Iterator[CampaignView]:
        return self._connection.pages(CampaignView, "/campaigns")

    def change(self, campaign_id: str, **change: Unpack[CampaignChange]) -> CampaignView:
        """Only what is given changes. None lifts a list of publishers."""
        return self._connection.call(CampaignView, "PATCH", path("/campaigns/{}", campaign_id), change)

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
        starts_on: Day | None = None,
        ends_on: Day | None = None,
    ) -> SubmittedDemand:
        body = given(period_id=period_id, lines=lines, budget=budget, max_cpm=max_cpm)
        body |= given(goal=goal, min_impressions=min_impressions, firm=firm or None)
        body |= given(starts_on=starts_on, ends_on=ends_on)
        return self._connection.call(SubmittedDemand, "POST", path("/campaigns/{}/demand", campaign_id), body)

    def demand(self, campaign_id: str, *, period_id: str | None = None) -> Iterator[DemandView]:
        return self._connection.pages(DemandView, path("/campaigns/{}/demand", campaign_id), period_id=period_id)

    def withdraw_demand(self, campaign_id: str, demand_id: str) -> DemandView:
        return self._connection.call(DemandView, "DELETE", path("/campaigns/{}/demand/{}", campaign_id, demand_id))

    def purchase(
        self,
        campaign_id: str,
        period_id: str,
        lines: Iterable[Priced],
        *,
        rate_card_version: int,
        starts_on: Day | None = None,
        ends_on: Day | None = None,
    ) -> ContractView:
        body = {"period_id": period_id, "rate_card_version": rate_card_version, "lines": lines}
        body |= given(starts_on=starts_on, ends_on=ends_on)
        return self._connection.call(ContractView, "POST", path("/campaigns/{}/purchases", campaign_id), body)

    def place_order(
        self,
        campaign_id: str,
        lines: Iterable[Wanted],
        *,
        starts_on: Day,
        ends_on: Day,
        max_cpm: Money | None = None,
        purchase: bool = False,
        goal: Goal | None = None,
        budget: Money | None = None,
        firm: bool = False,
    ) -> OrderView:
        """Demand in each period that the days cross, or with `purchase` a contract in every one or in none."""
        body = given(lines=lines, starts_on=starts_on, ends_on=ends_on, max_cpm=max_cpm)
        body |= given(purchase=purchase, goal=goal, budget=budget, firm=firm)
        return self._connection.call(OrderView, "POST", path("/campaigns/{}/orders", campaign_id), body)

    def order(self, campaign_id: str, order_id: str) -> OrderView:
        return self._connection.get(OrderView, path("/campaigns/{}/orders/{}", campaign_id, order_id))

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
        starts_on: Day | None = None,
        ends_on: Day | None = None,
    ) -> CreativeView:
        body = given(
            width=width,
            height=height,
            landing_url=landing_url,
            markup=markup,
            image_url=image_url,
            categories=categories,
            starts_on=starts_on,
            ends_on=ends_on,
        )
        return self._connection.call(CreativeView, "POST", path("/campaigns/{}/creatives", campaign_id), body)

    def creatives(self, campaign_id: str) -> Iterator[CreativeView]:
        return self._connection.pages(CreativeView, path("/campaigns/{}/creatives", campaign_id))

    def retire_creative(self, campaign_id: str, creative_id: str) -> CreativeView:
        return self._connection.call(
            CreativeView, "DELETE", path("/campaigns/{}/creatives/{}", campaign_id, creative_id)
        )
