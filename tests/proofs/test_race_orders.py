"""Orders, blocks, cancellations, deletions and respellings race one another through two servers."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from itertools import count, product

import pytest

from tests.support.market import NEXT_MONTH, Actor
from tests.support.model_flow import missing
from tests.support.processes import Deployment

STATES = "mi", "oh"


class Races:
    def __init__(self, deployment, seed):
        self.markets = [server.market() for server in [deployment.serve(), deployment.serve()]]
        self.market, self.admin, self.random = self.markets[0], self.markets[0].admin, random.Random(seed)
        self._turns, self._months = count(), count()

    def buyers(self, how_many):
        return [(buyer := self.market.advertiser(), buyer.campaign()) for _ in range(how_many)]

    def fresh_day(self):
        """The first of thirty that no other race uses, and before all of theirs, so that prices open at the floor."""
        return NEXT_MONTH + timedelta(900 - 30 * next(self._months))

    def together(self, acts, within=0.0):
        """Run them all at once, each from a moment of its own `within` so many seconds."""
        start, delays = threading.Barrier(len(acts)), [self.random.uniform(0, within) for _ in acts]
        with ThreadPoolExecutor(len(acts)) as pool:
            return list(pool.map(lambda act, delay: (start.wait(), time.sleep(delay), act())[2], acts, delays))

    def send(self, actor, method, path, body=None, refusals=()):
        """The answer from either server, or None after one of these refusals. Any other, or a 5xx, fails the test."""
        response = Actor(self.markets[next(self._turns) % 2], actor.api_key).request(method, path, json=body)
        assert response.is_success or response.json()["code"] in refusals, (method, path, response.text)
        return (response.json() if response.content else True) if response.is_success else None

    def order(self, buyer, campaign, targeting, impressions, first, last, refusals=("not_enough_stock",), **terms):
        body = {"starts_on": str(first), "ends_on": str(last), "max_cpm": 50, "purchase": True} | terms
        body["lines"] = [{"targeting": targeting, "impressions": impressions}]
        return self.send(buyer, "POST", f"/campaigns/{campaign}/orders", body, refusals)

    def job(self, path, refusals=()):
        if job := self.send(self.admin, "POST", path, None, refusals):
            ended = self.market.until(lambda: (seen := self.admin.get(f"/jobs/{job['id']}"))["finished_at"] and seen)
            assert not ended["error"] or ended["error"]["code"] in refusals, ended

    def clear(self, period, refusals=()):
        self.job(f"/periods/{period}/clearings", ("market_moved", *refusals))


@pytest.fixture
def races(backend, database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment:
        yield Races(deployment, seed=backend)
        deployment.run("audit")


def test_orders_and_changes_of_mind_stay_whole_and_nothing_answers_5xx(races):
    flights_never_oversell_or_half_book(races)
    a_block_or_a_choice_of_publishers_binds_at_once(races)
    a_period_is_deleted_or_trades(races)
    a_respelling_is_refused_or_harms_nothing(races)
    a_contract_is_closed_and_billed_once(races)


def days_of(dated):
    first, last = (date.fromisoformat(dated[name]) for name in ("starts_on", "ends_on"))
    return [first + timedelta(offset) for offset in range((last - first).days + 1)]


def flights_never_oversell_or_half_book(races):
    """Purchases cross three periods, while clearings sell the same days in a fourth."""
    first, daily, publishers = races.fresh_day(), 6_000, [races.market.publisher() for _ in range(2)]
    days, buyers = [first + timedelta(offset) for offset in range(6)], races.buyers(12)
    periods = {races.market.period(day, 2, mode="continuous"): 2 for day in days[::2]}
    periods[periodic := races.market.period(days[1], 4)] = 4
    for publisher, (period, length) in product(publishers, periods.items()):
        publisher.declare(period, *[({"state": state}, daily * length, 2) for state in STATES])

    def buy(buyer, campaign, choose):
        made, refused = [], 0
        while refused < 2:
            own = days[(start := choose.randrange(6)) : choose.randint(start + 1, 6)]
            targeting = choose.choice([{}, {"state": "Michigan"}, {"state": {"not": "US-MI"}}])
            order = races.order(buyer, campaign, targeting, 3_500 * len(own), own[0], own[-1])
            refused += not order
            if order:
                lines = [line for contract in order["contracts"] for line in contract["lines"]]
                assert sum(line["impressions"] for line in lines) == 3_500 * len(own)
                assert {day for line in lines for day in days_of(line)} <= set(own)
                made += order["contracts"]
        return made

    def ask_and_clear(buyer, campaign, start):
        races.order(buyer, campaign, {}, 9_000, days[start], days[start + 1], (), purchase=False, firm=True)
        races.clear(periodic)
        return []

    acts = [partial(buy, *buyer, random.Random(races.random.random())) for buyer in buyers[3:]]
    made = races.together(acts + [partial(ask_and_clear, *buyers[k], k + 1) for k in range(3)])

    bought = [
        c["id"] for period in periods.keys() - {periodic} for c in races.admin.list("/contracts", period_id=period)
    ]
    assert sorted(bought) == sorted(contract["id"] for own in made for contract in own) != []
    states = {"{}": STATES, str({"state": "michigan"}): ["mi"], str({"state": {"not": "us-mi"}}): ["oh"]}
    for publisher in publishers:
        bookings = publisher.list("/bookings")
        needs = [(set(product(states[str(b["targeting"])], days_of(b))), b["impressions"]) for b in bookings]
        assert missing(dict.fromkeys(product(STATES, days), daily), needs) == 0


def a_block_or_a_choice_of_publishers_binds_at_once(races):
    """Once either is answered, those buyers get no more from that publisher. A block ends its open offers too."""
    first, (shunned, other) = races.fresh_day(), (races.market.publisher() for _ in range(2))
    later, blocked, choosing = first + timedelta(1), races.buyers(4), races.buyers(4)
    continuous, periodic = races.market.period(first, 1, mode="continuous"), races.market.period(later, 1)
    for publisher, period in product([shunned, other], [continuous, periodic]):
        publisher.declare(period, ({"state": "mi"}, 10_000_000, 2))

    def ask(buyer, campaign, firm=False):
        races.order(buyer, campaign, {}, 10_000, later, later, (), purchase=False, firm=firm)

    def offers_there(buyer):
        return {o["id"]: o["state"] for o in buyer.list("/offers") if shunned.id in [p["id"] for p in o["publishers"]]}

    for buyer in blocked + choosing:
        ask(*buyer)
    races.clear(periodic)
    offers = [(buyer, buyer.last_offer()["id"]) for buyer, _ in blocked]
    assert all(offer in offers_there(buyer) for buyer, offer in offers)
    for position, buyer in enumerate(blocked + choosing):
        ask(*buyer, firm=position % 2 == 0)

    def block():
        races.send(shunned, "PUT", "/blocks", {"advertisers": [buyer.id for buyer, _ in blocked]})
        return {buyer: offers_there(buyer) for buyer, _ in blocked}

    def choose(buyer, campaign, lists):
        races.send(buyer, "PATCH", f"/campaigns/{campaign}", lists)
        return {buyer: offers_there(buyer)}

    def buy(buyer, campaign):
        for _ in range(2):
            races.order(buyer, campaign, {}, 10_000, first, first, ())

    lists = [{"except_publishers": [shunned.id]}, {"only_publishers": [other.id]}] * 2
    changes = [block, *(partial(choose, *buyer, own) for buyer, own in zip(choosing, lists, strict=True))]
    acts = [partial(races.send, buyer, "POST", f"/offers/{id}/accept", None, ["offer_expired"]) for buyer, id in offers]
    acts.pop()  # This one is still open when the block comes.
    acts += [partial(races.clear, periodic), *(partial(buy, *buyer) for buyer in blocked + choosing)]
    block_seen, *choices_seen = races.together(changes + acts, within=0.4)[: len(changes)]

    races.clear(periodic)
    for buyer, campaign in blocked + choosing:
        buy(buyer, campaign)
    for seen in block_seen, *choices_seen:
        assert {buyer: offers_there(buyer) for buyer in seen} == seen
    assert not any("open" in states.values() for states in block_seen.values())


def a_period_is_deleted_or_trades(races):
    """Either the period goes, with no part of any order left, or it has trade and stays."""
    publisher, gone = races.market.publisher(), ("not_found", "invalid_input", "market_moved")
    for mode, within in product(["continuous", "periodic"], [0.05, 0.3]):
        first, buyers = races.fresh_day(), races.buyers(4)
        last, lot = first + timedelta(1), ({"state": "mi"}, 1_000_000, 2)
        kept, doomed = (races.market.period(day, 1, mode=mode) for day in (first, last))
        for period in kept, doomed:
            publisher.declare(period, lot)
        buyers[0][0].demand(doomed, ({}, 1_000), campaign=buyers[0][1])
        delete = partial(races.send, races.admin, "DELETE", f"/periods/{doomed}", None, ["period_has_trade", *gone])
        orders = [
            partial(races.order, *buyer, {}, 2_000, first, last, gone, purchase=mode == "continuous" and k > 0)
            for k, buyer in enumerate(buyers[1:])
        ]
        lots = {"lots": [{"attributes": lot[0], "impressions": 2_000_000, "floor_cpm": 2}]}
        others = [
            partial(races.clear, doomed, gone),
            partial(races.send, publisher, "PUT", f"/periods/{doomed}/inventory", lots, gone),
            partial(races.send, buyers[0][0], "POST", f"/periods/{doomed}/quotes", {"targeting": {}}, gone),
        ]
        answers = races.together([delete, delete, *orders, *others], within)

        deletions, placed = answers[:2].count(True), answers[2:5]
        assert deletions == (doomed not in [period["id"] for period in races.admin.list("/periods")])
        traded = [o for buyer, _ in buyers for o in buyer.list("/offers") if o["period_id"] == doomed]
        assert bool(traded) != deletions and not (deletions and any(order and order["contracts"] for order in placed))
        for (buyer, campaign), order in zip(buyers[1:], placed, strict=True):
            left = {demand["period_id"] for demand in buyer.list(f"/campaigns/{campaign}/demand")}
            assert left == (set() if not order else {kept} if deletions else {kept, doomed})
        assert not deletions or Decimal(buyers[0][0].get("/account")["credit_used"]) == 0


def _after(first, second):
    first()
    return second()


def a_respelling_is_refused_or_harms_nothing(races):
    """Buyers reach stock only through an alias or a label, which is being taken away."""
    buyers, publisher = races.buyers(4), races.market.publisher()
    races.market.publisher().declare(races.market.period(races.fresh_day()), ({"section": "soccer"}, 1_000, 2))
    aliases = races.admin, "/aliases", {"values": {"section": {"football": "soccer"}}}, {}
    label = {"attribute": "section_id", "values": {"7": "soccer"}}
    labels = publisher, "/labels", {"labels": [label]}, {"labels": []}
    for (actor, path, given, withdrawn), behind in product([aliases, labels], [False, True]):
        day, lot = races.fresh_day(), {"section": "football"} if path == "/aliases" else {"section_id": 7}
        period = races.market.period(day, 1, mode="continuous")
        publisher.declare(period, (lot, 1_000_000, 2))
        actor.put(path, given)
        acts = [partial(races.order, *buyer, {"section": "soccer"}, 1_000, day, day) for buyer in buyers]
        respell = partial(races.send, actor, "PUT", path, withdrawn, ["respelling_harms"])
        if behind:  # Purchases take longer, so from an even start the respelling mostly wins.
            respell = partial(_after, acts.pop(), respell)
        respelled, *orders = races.together([respell, *acts], within=0.05)
        assert [bool(order) for order in orders] == [not respelled] * len(acts)
        for contract in races.admin.list("/contracts", period_id=period):
            races.admin.post(f"/contracts/{contract['id']}/cancel", {"reason": "The next round needs the word"})


def a_contract_is_closed_and_billed_once(races):
    """Its buyer cancels twice and the admin once, while its publisher reports and the period is settled."""
    day, publisher, buyers = date(2020, 1, 1), races.market.publisher(), races.buyers(4)
    period = races.market.period(day, 2, mode="continuous", cancellation_share="0.5")
    publisher.declare(period, ({"state": "mi"}, 1_000_000, 2))
    contracts = {
        buyer: [buyer.purchase(period, ({}, 10_000), campaign=campaign)["id"] for _ in range(3)]
        for buyer, campaign in buyers
    }
    bookings = {booking["contract_id"]: booking["id"] for booking in publisher.list("/bookings")}
    reported, reasons = Counter(), {contract: set() for contract in bookings}

    def report(own):
        for impressions, contract in product([1_000, 2_000, 3_000], own):
            row = {"booking_id": bookings[contract], "day": str(day), "impressions": impressions}
            if races.send(publisher, "POST", "/deliveries", {"rows": [row]}, ["booking_closed"]):
                reported[contract] = impressions

    def cancel(actor, reason, own):
        for contract in own:
            answer = races.send(
                actor, "POST", f"/contracts/{contract}/cancel", {"reason": reason}, ["contract_settled"]
            )
            reasons[contract].add(answer and answer["cancellation_reason"])

    acts = [partial(races.job, f"/periods/{period}/settlement")]
    for buyer, own in contracts.items():
        acts += [partial(cancel, *who, own) for who in [(buyer, "Buyer"), (buyer, "Again"), (races.admin, "Admin")]]
        acts.append(partial(report, own))
    races.together(acts, within=0.2)

    for buyer, own in contracts.items():
        closed = [buyer.get(f"/contracts/{contract}") for contract in own]
        for contract in closed:
            reason, ran = contract["cancellation_reason"], reported[contract["id"]]
            assert (reasons[contract["id"]], contract["state"]) == ({reason}, "cancelled" if reason else "settled")
            forfeited = (10_000 - ran) // 2 if reason in ("Buyer", "Again") else 0
            assert Decimal(contract["billed"]) == Decimal(ran + forfeited) * 2 / 1_000
        assert Decimal(buyer.get("/ledger")["balances"]["advertiser"]) == -sum(Decimal(c["billed"]) for c in closed)
