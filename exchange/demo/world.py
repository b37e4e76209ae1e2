"""The made-up publishers and advertisers of the demo, with their traffic and their true preferences."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product

Targeting = dict[str, str | list[str]]

_STATES = {"michigan": 0.34, "ohio": 0.28, "illinois": 0.24, "indiana": 0.14}
_DEVICES = {"phone": 0.58, "desktop": 0.34, "tablet": 0.08}
_INCOMES = {"high": 0.18, "middle": 0.42, "": 0.40}
_WEEKDAYS = (1.06, 1.08, 1.05, 1.02, 0.97, 0.88, 0.94)
_SPOT_PREMIUM = {"high": 1.7, "desktop": 1.2, "business": 1.5, "travel": 1.3, "cycling": 1.2}


@dataclass(frozen=True)
class Site:
    name: str
    daily_impressions: int
    floor_cpm: float
    sections: dict[str, float]


SITES = (
    Site("Lakes Gazette", 420_000, 1.50, {"news": 0.5, "sport": 0.25, "business": 0.15, "travel": 0.1}),
    Site("Ten Speed Review", 90_000, 2.00, {"cycling": 0.75, "travel": 0.25}),
    Site("Midwest Table", 180_000, 1.20, {"food": 0.85, "travel": 0.15}),
    Site("Final Whistle", 260_000, 1.00, {"sport": 0.9, "cycling": 0.1}),
    Site("Ledger Daily", 70_000, 3.00, {"business": 0.8, "news": 0.2}),
)

# Each advertiser's campaigns choose among the audiences that it cares for.
BRANDS: dict[str, Sequence[Targeting]] = {
    "Spoke Cycles": [{"section": "cycling"}, {"section": "cycling", "income": "high"}, {"section": "sport"}],
    "Harbor Savings": [{"income": "high"}, {"section": "business"}, {"section": "business", "device": "desktop"}],
    "Northline Air": [{"section": "travel"}, {"section": "travel", "income": "high"}, {"income": "high"}],
    "Orchard Grocers": [{"section": "food"}, {"state": "michigan"}, {"state": ["ohio", "indiana"]}],
    "Signal Mobile": [{"device": "phone"}, {"device": "phone", "section": "sport"}, {"device": "tablet"}],
    "Great Lakes Motors": [{"state": "michigan"}, {"state": "michigan", "income": "high"}, {"section": "news"}],
    "Prairie Insurance": [{"state": "illinois"}, {"section": "news"}, {"income": "middle"}],
    "Fizz Soda": [{}, {"section": "sport"}, {"section": "food"}],
}
_CAMPAIGNS = ("Brand", "Launch", "Offers", "Loyalty")


@dataclass(frozen=True)
class Plan:
    """A campaign's true CES preferences, which the exchange has to find out."""

    name: str
    audiences: Sequence[Targeting]
    weights: Sequence[float]
    rho: float
    budget: float

    def wants(self, prices: Sequence[float], budget: float) -> list[int]:
        sigma = 1 / (1 - self.rho)
        shares = [weight**sigma * price ** (1 - sigma) for weight, price in zip(self.weights, prices, strict=True)]
        return [
            max(1, round(1_000 * budget * s / sum(shares) / price)) for s, price in zip(shares, prices, strict=True)
        ]


def campaign_plans(brand: str, rng: random.Random) -> list[Plan]:
    plans = []
    for name in _CAMPAIGNS:
        audiences = rng.sample(BRANDS[brand], rng.choice([2, 3]))
        weights = [rng.uniform(1, 2) * (1 + len(audience)) / 2 for audience in audiences]
        budget = 50 * round(rng.lognormvariate(math.log(240), 0.5) / 50)
        plans.append(Plan(f"{brand} {name}", audiences, weights, rng.uniform(0.2, 0.7), budget))
    return plans


def report_lines(site: Site, last_day: date, days: int, rng: random.Random) -> Iterator[str]:
    """A daily ad-server report as CSV."""
    yield "date,state,device,income,section,impressions,revenue"
    segments = list(product(_STATES.items(), _DEVICES.items(), _INCOMES.items(), site.sections.items()))
    for day in (last_day - timedelta(ago) for ago in reversed(range(days))):
        traffic = site.daily_impressions * _WEEKDAYS[day.weekday()] * rng.gauss(1, 0.04)
        for segment in segments:
            values, shares = [value for value, _ in segment], [share for _, share in segment]
            impressions = round(traffic * math.prod(shares) * rng.gauss(1, 0.06))
            cpm = 0.8 * site.floor_cpm * math.prod(_SPOT_PREMIUM.get(value, 1) for value in values) * rng.gauss(1, 0.08)
            yield f"{day},{','.join(values)},{impressions},{impressions * cpm / 1_000:.2f}"
