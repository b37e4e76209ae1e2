"""A whole contingent sale over HTTP, on one site of the real publisher report."""

import csv
import math
import random
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize

from tests.support.contingent_sales import answer, bid, close, contract_of, halving, offer_of, open_sale, serve
from tests.support.real_report import site_logs

ATTRIBUTES = ("site_id", "ad_type_id", "geo_id", "device_category_id", "os_id", "ad_unit_id")
FLOOR_CPM = {"1": 1.0, "2": 1.5, "3": 1.0}
# First CPM, impressions at which that halves, and devices.
BUYERS = [(6, 9_000, "123"), (8, 3_000, "2"), (7, 4_000, "13")]
REFUSER = 5, 2_000, "123"


def best_surplus(buyers, supply):
    """By a general solver, on the test's own count of impressions by device."""
    wants = np.array([[device in devices for device in FLOOR_CPM] for _, _, devices in buyers])
    first, halved = (np.array([buyer[field] for buyer in buyers], float) for field in (0, 1))
    floors, size = np.array(list(FLOOR_CPM.values())), np.array([supply[device] for device in FLOOR_CPM], float)

    def loss(flat):
        taken = flat.reshape(wants.shape)
        left = 0.5 ** (taken.sum(axis=1) / halved)
        value = (first * halved / math.log(2) * (1 - left)).sum() + floors @ (size - taken.sum(axis=0))
        return -value, (floors - (first * left)[:, None]).ravel()

    within = optimize.LinearConstraint(np.tile(np.eye(3), len(buyers)), ub=size)
    bounds = [(0, None if wanted else 0) for wanted in wants.ravel()]
    options = {"ftol": 1e-12, "maxiter": 1_000}
    found = optimize.minimize(loss, np.zeros(wants.size), jac=True, bounds=bounds, constraints=within, options=options)
    return -found.fun / 1_000


def test_a_whole_sale_on_the_real_report(market):
    log = site_logs()["348"]
    period, publisher = market.period(datetime.now(UTC).date(), days=2), market.publisher()
    publisher.put("/floors", {"default_cpm": 1, "rules": [{"targeting": {"device_category_id": 2}, "cpm": 1.5}]})
    publisher.upload(log, attributes=",".join(ATTRIBUTES))
    sale = open_sale(publisher, period)
    buyers = [
        bid(market, sale, halving(first, halved, {"device_category_id": list(devices)}))
        for first, halved, devices in BUYERS
    ]
    refuser = bid(market, sale, halving(*REFUSER[:2]))
    assert close(publisher, sale)["offers"] == 4

    offers = [offer_of(buyer) for buyer in (*buyers, refuser)]
    for offer in offers:
        assert 0 < offer["low"]["impressions"] < offer["expected"]["impressions"] < offer["high"]["impressions"]
        for point in offer["curve"]:
            floors = Decimal(max(point["impressions"] - 1, 0)) / 1_000
            assert floors <= Decimal(point["payment"]) <= Decimal(point["value"]) <= Decimal(offer["max_total"])
    outlook = publisher.get(f"/contingent-sales/{sale}")["outlook"]["expected"]
    assert sum(offer["expected"]["impressions"] for offer in offers) == outlook["impressions"] <= outlook["supply"] + 2
    contracts = [answer(buyer)["id"] for buyer in buyers]
    answer(refuser, "decline")

    rows = [row for row in csv.DictReader(log.decode().splitlines()) if row["device_category_id"] in FLOOR_CPM]
    drawn = random.Random(0).choices(rows, [int(row["total_impressions"]) for row in rows], k=200)
    served = serve(market, publisher, [{name: row[name] for name in ATTRIBUTES} for row in drawn])
    totals = market.settle(period, early=True)

    supply = Counter(row["device_category_id"] for row in drawn)
    for position, (buyer, (first, halved, devices)) in enumerate(zip(buyers, BUYERS, strict=True)):
        received = Counter(
            row["device_category_id"]
            for row, winner in zip(drawn, served, strict=True)
            if winner == contracts[position]
        )
        contract, others = contract_of(buyer), [*BUYERS[:position], *BUYERS[position + 1 :], REFUSER]
        value = first / 1_000 * halved / math.log(2) * (1 - 0.5 ** (received.total() / halved))
        cost = best_surplus(others, supply) - best_surplus(others, supply - received)
        assert contract["delivered"] == received.total() > 0 and received.keys() <= set(devices)
        assert (float(contract["value"]), float(contract["billed"])) == pytest.approx(
            (value, min(value, cost)), abs=2e-6
        )
        assert buyer.get("/ledger")["balances"] == {"advertiser": f"-{contract['billed']}"}
    assert Decimal(totals["paid_to_publishers"]) == sum(Decimal(contract_of(buyer)["billed"]) for buyer in buyers)
