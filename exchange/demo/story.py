"""What happens in the demo: two weeks that are settled, one that is running, and one that is on sale."""

import html
import random
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from pydantic import BaseModel

from exchange.client import Client
from exchange.client.inputs import DeliveredDay
from exchange.demo.world import BRANDS, SITES, Plan, Site, campaign_plans, report_lines
from exchange.engine.control import Progress
from exchange.market.clearings.schemas import ClearingView, GoodView
from exchange.market.guaranteed.schemas import OfferView
from exchange.market.periods.schemas import PeriodView
from exchange.market.prices.schemas import RateCardView

_SEED = 11
_LOG_DAYS = 56


class Outcome(BaseModel):
    """The week that is on sale, after its clearing."""

    summary: str
    period: PeriodView
    rate_card: RateCardView
    goods: list[GoodView]
    offers: list[OfferView]
    campaign_names: dict[str, str]
    api_keys: dict[str, str]


@dataclass(frozen=True)
class _Campaign:
    id: str
    plan: Plan
    owner: Client


def play(url: str, admin_key: str, progress: Progress) -> Outcome:
    today = datetime.now(UTC).date()
    with ExitStack() as clients:
        market = _Market(url, admin_key, clients)
        for done, site in enumerate(SITES):
            progress(0.25 * done / len(SITES), f"{site.name} uploads its report")
            market.add_publisher(site, today - timedelta(1))
        progress(0.25, "advertisers set up their campaigns")
        for brand in BRANDS:
            market.add_advertiser(brand)

        for week in (-2, -1, 0):
            progress(0.6 + 0.15 * week, "trading earlier weeks")
            period = market.open_week(today + timedelta(weeks=week))
            market.trade(period, acceptance=0.9, growth=1 + 0.08 * week)
            market.report_delivery(period, today)
            if week == -2:
                market.answer_what_ifs()
            if week < 0:
                market.admin.periods.settle(period.id)

        progress(0.8, "clearing next week")
        period = market.open_week(today + timedelta(weeks=1))
        clearing = market.trade(period, acceptance=0.5, growth=1.15, leave_open=True)
        progress(0.95, "selling the uncertain traffic")
        market.sell_contingent(period)
        return market.outcome(period, clearing)


class _Market:
    def __init__(self, url: str, admin_key: str, clients: ExitStack) -> None:
        self._url, self._clients, self._rng = url, clients, random.Random(_SEED)
        self.admin = clients.enter_context(Client(url, admin_key))
        self._api_keys = {"admin": admin_key}
        self._publishers: list[Client] = []
        self._campaigns: list[_Campaign] = []

    def add_publisher(self, site: Site, last_day: date) -> None:
        publisher = self._client(self.admin.accounts.create(site.name, "publisher").api_key, "publisher")
        publisher.inventory.set_floors(site.floor_cpm, [{"targeting": {"income": "high"}, "cpm": 2 * site.floor_cpm}])
        with tempfile.TemporaryDirectory() as folder:
            report = Path(folder, "daily-report.csv")
            report.write_text("\n".join(report_lines(site, last_day, _LOG_DAYS, self._rng)))
            publisher.logs.upload(report)
        self._publishers.append(publisher)

    def add_advertiser(self, brand: str) -> None:
        account = self.admin.accounts.create(brand, "advertiser", credit_limit=25_000)
        advertiser = self._client(account.api_key, "advertiser")
        landing_url = f"https://{brand.lower().replace(' ', '-')}.example/"
        for plan in campaign_plans(brand, self._rng):
            campaign = advertiser.campaigns.create(plan.name)
            markup = f'<a href="{landing_url}">{html.escape(plan.name)}</a>'
            advertiser.campaigns.add_creative(campaign.id, 300, 250, landing_url, markup=markup)
            self._campaigns.append(_Campaign(campaign.id, plan, advertiser))

    def open_week(self, first_day: date) -> PeriodView:
        return self.admin.periods.open(f"Week of {first_day.day} {first_day:%B}", first_day, first_day + timedelta(6))

    def trade(self, period: PeriodView, acceptance: float, growth: float, leave_open: bool = False) -> ClearingView:
        """Every campaign asks for what it truly wants at the opening prices, and then answers its offer."""
        audiences = {str(audience): audience for audiences in BRANDS.values() for audience in audiences}
        cpm = {key: float(self.admin.prices.quote(period.id, audience).cpm or 0) for key, audience in audiences.items()}
        for campaign in self._campaigns:
            plan = campaign.plan
            budget = plan.budget * growth * self._rng.uniform(0.9, 1.1)
            wanted = zip(plan.audiences, plan.wants([cpm[str(each)] for each in plan.audiences], budget), strict=True)
            campaign.owner.campaigns.submit_demand(
                campaign.id, period.id, [{"targeting": audience, "impressions": count} for audience, count in wanted]
            )
        clearing = self.admin.clearings.run(period.id)
        owners = {campaign.id: campaign.owner for campaign in self._campaigns}
        for offer in list(self.admin.offers.list(period_id=period.id, state="open")):
            owner = owners[offer.campaign_id]
            if leave_open and owner is self._campaigns[0].owner:
                continue  # These are for the visitor to decide.
            if self._rng.random() < acceptance:
                owner.offers.accept(offer.id)
            elif not leave_open:
                owner.offers.decline(offer.id)
        return clearing

    def answer_what_ifs(self) -> None:
        """All but the visitor's own campaigns, whose question stays open."""
        for campaign in self._campaigns:
            if campaign.owner is not self._campaigns[0].owner:
                question = campaign.owner.campaigns.what_if(campaign.id)
                wanted = campaign.plan.wants([float(line.cpm) for line in question.lines], float(question.budget))
                lines = zip(question.lines, wanted, strict=True)
                campaign.owner.campaigns.answer_what_if(
                    campaign.id, [{"targeting": line.targeting, "cpm": line.cpm, "impressions": n} for line, n in lines]
                )

    def report_delivery(self, period: PeriodView, today: date) -> None:
        """A little ahead of an even pace, and for today only the hours so far."""
        elapsed_today = datetime.now(UTC).hour / 24
        days = [day for offset in range(7) if (day := period.starts_on + timedelta(offset)) <= today]
        for publisher in self._publishers:
            rows: list[DeliveredDay] = [
                {
                    "booking_id": booking.id,
                    "day": day,
                    "impressions": round(
                        booking.impressions / 7 * self._rng.gauss(1.01, 0.06) * (elapsed_today if day == today else 1)
                    ),
                }
                for booking in publisher.bookings.list(period_id=period.id)
                for day in days
            ]
            if rows:
                publisher.bookings.report_delivery(rows)

    def sell_contingent(self, period: PeriodView) -> None:
        """One sale that has made its offers, and one that is still open."""
        sale = self._publishers[0].contingent_sales.open(period.id)
        for campaign, section in zip(self._campaigns[::12], ("sport", "food", "news"), strict=True):
            campaign.owner.contingent_sales.submit_valuation(
                sale.id,
                campaign.id,
                [
                    {
                        "items": [{"targeting": {"section": [section, "sport"]}}, {"targeting": {}, "weight": 0.6}],
                        "first_cpm": round(self._rng.uniform(4, 7), 2),
                        "halved_at": 150_000,
                    }
                ],
            )
        self._publishers[0].contingent_sales.close(sale.id)
        self._publishers[3].contingent_sales.open(period.id)

    def outcome(self, period: PeriodView, clearing: ClearingView) -> Outcome:
        return Outcome(
            summary=(
                f"{len(self._publishers)} publishers and {len(self._campaigns)} campaigns have traded four weeks. "
                f"The last clearing priced {clearing.goods} goods over {clearing.lots} lots, "
                f"and made {clearing.offers} offers worth {clearing.offered_total:,.2f} {period.currency}."
            ),
            period=period,
            rate_card=self.admin.prices.rate_card(period.id),
            goods=list(self.admin.clearings.goods(clearing.id)),
            offers=list(self.admin.offers.list(period_id=period.id)),
            campaign_names={campaign.id: campaign.plan.name for campaign in self._campaigns},
            api_keys=self._api_keys,
        )

    def _client(self, api_key: str, role: str) -> Client:
        self._api_keys.setdefault(role, api_key)
        return self._clients.enter_context(Client(self._url, api_key))
