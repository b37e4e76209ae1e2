"""Thirty-two clients race for scarce stock through two servers."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import product

import pytest

from tests.support.hall import available
from tests.support.market import Actor
from tests.support.processes import Deployment

CLIENTS = 32
LOTS = [({"state": state, "age": age}, 50_000, 2) for state, age in product(["mi", "oh"], ["young", "old"])]
WANTED = [{}, {"state": "mi"}, {"state": "oh"}, {"age": "young"}, {"state": "mi", "age": "young"}]


class Race:
    def __init__(self, deployment):
        self.markets = [server.market() for server in [deployment.serve(), deployment.serve()]]
        self.admin, self.publisher = self.markets[0].admin, self.markets[0].publisher()
        # Both periods cover the same days, so both sell the same impressions.
        self.periodic, self.continuous = (self.markets[0].period(mode=mode) for mode in ("periodic", "continuous"))
        for period in (self.periodic, self.continuous):
            self.publisher.declare(period, *LOTS)
        self.buyers = [self.markets[0].advertiser() for _ in range(CLIENTS)]
        self.campaigns = [buyer.campaign() for buyer in self.buyers]

    def everyone(self, act):
        """Run `act(client)` for all clients at the same instant."""
        start = threading.Barrier(CLIENTS)
        with ThreadPoolExecutor(CLIENTS) as pool:
            return list(pool.map(lambda client: (start.wait(), act(client))[1], range(CLIENTS)))

    def post(self, server, buyer, path, body=None, key=None):
        """The answer, or None after a conflict. Any other refusal, and any 5xx, fails the test."""
        actor = Actor(self.markets[server % 2], buyer.api_key)
        response = actor.request("POST", path, key and {"Idempotency-Key": key}, json=body)
        assert response.status_code in (200, 201, 409), response.text
        return response.json() if response.is_success else None

    def purchase(self, server, buyer, campaign, targeting, impressions, key=None):
        line = {"targeting": targeting, "impressions": impressions, "cpm": "2.00"}
        body = {"period_id": self.continuous, "rate_card_version": 0, "lines": [line]}
        return self.post(server, buyer, f"/campaigns/{campaign}/purchases", body, key)


@pytest.fixture
def race(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment:
        yield Race(deployment)
        deployment.run("audit")


def test_nothing_is_oversold_or_doubled_and_nothing_answers_5xx(race):
    acknowledged = [*one_offer_makes_one_contract(race), *one_credit_limit_holds(race), *stock_sells_out(race)]

    contracts = race.admin.list("/contracts")
    assert {contract["id"] for contract in contracts} == {contract["id"] for contract in acknowledged}
    sold = [(line["targeting"], line["impressions"]) for contract in contracts for line in contract["lines"]]
    assert available({}, LOTS, sold) == 0
    escrow = race.admin.get("/ledger")["balances"]["escrow"]
    assert Decimal(escrow) == sum(Decimal(contract["total"]) for contract in contracts)


def one_offer_makes_one_contract(race):
    """Eight clients fight over each of four offers. One of the eight declines it."""
    for buyer, campaign in zip(race.buyers[:4], race.campaigns, strict=False):
        buyer.demand(race.periodic, ({"state": "mi"}, 2_000), campaign=campaign)
    race.markets[1].clear(race.periodic)
    offers = [buyer.last_offer()["id"] for buyer in race.buyers[:4]]

    def answer(client):
        verb = "decline" if client < 4 else "accept"
        return race.post(client // 4, race.buyers[client % 4], f"/offers/{offers[client % 4]}/{verb}")

    answers = race.everyone(answer)
    for declined, first, *others in (answers[offer::4] for offer in range(4)):
        assert others == [first] * 6 and (declined is None) != (first is None)
    return filter(None, answers[4:])


def one_credit_limit_holds(race):
    """A limit that pays for five purchases. Each of sixteen is sent to both servers under one key."""
    buyer = race.markets[0].advertiser(credit_limit=10)
    campaigns = [buyer.campaign() for _ in range(4)]
    answers = race.everyone(lambda n: race.purchase(n, buyer, campaigns[n // 8], {}, 1_000, f"purchase-{n // 2}"))
    assert answers[::2] == answers[1::2]
    assert list(Counter(answer["id"] for answer in answers if answer).values()) == [2] * 5
    return filter(None, answers)


def stock_sells_out(race):
    """Clients buy until they are refused, while clearings on both servers offer them the same stock."""

    def trade(client):
        buyer, campaign, choose = race.buyers[client], race.campaigns[client], random.Random(client)
        made = []
        if client % 2:
            buyer.demand(race.periodic, (choose.choice(WANTED), 3_000), campaign=campaign)
        if client % 8 == 1:
            job = race.markets[client // 8 % 2].admin.post(f"/periods/{race.periodic}/clearings")
            race.markets[0].until(lambda: race.admin.get(f"/jobs/{job['id']}")["finished_at"])
            assert (race.admin.get(f"/jobs/{job['id']}")["error"] or {}).get("code") in (None, "market_moved")
        while bought := race.purchase(client + len(made), buyer, campaign, choose.choice(WANTED), 3_000):
            made.append(bought)
        return made

    def accept_and_buy_the_rest(client):
        buyer, campaign = race.buyers[client], race.campaigns[client]
        made = [race.post(client, buyer, f"/offers/{o['id']}/accept") for o in buyer.list("/offers", state="open")]
        while rest := buyer.quote(race.continuous, {})["available"]:
            made.append(race.purchase(client, buyer, campaign, {}, min(rest, 3_000)))
        return filter(None, made)

    return [contract for act in (trade, accept_and_buy_the_rest) for made in race.everyone(act) for contract in made]
