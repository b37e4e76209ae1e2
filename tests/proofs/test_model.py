import random
from contextlib import closing
from itertools import product

import time_machine

from exchange.infra.database import Database
from tests.support import hall, model_flow
from tests.support.model import FEE, Walk
from tests.support.model_logs import LoggedStock
from tests.support.model_orders import OrderWalk
from tests.support.processes import Deployment


def test_the_exchange_does_what_an_independent_model_says(backend, database_url, tmp_path):
    with Deployment(database_url, tmp_path, fee=FEE) as deployment, closing(Database(database_url)) as database:
        walk = Walk(deployment.serve().market(), database, seed=backend)
        walk.run(steps=150)
        deployment.run("audit")
    met = {outcome for _, outcome in walk.outcomes}
    assert met >= {"accept open", "decline open", "cancelled", "credit_limit_exceeded", "not_enough_stock"}, met
    assert walk.billed.total() > 0


def test_orders_go_as_the_model_says_while_the_days_go_by(backend, start_market):
    with time_machine.travel(0, tick=False) as clock:
        market = start_market(fee=FEE)
        walk = OrderWalk(market, clock.move_to, seed={"sqlite": 103, "postgresql": 111}[backend])
        walk.run(steps=100)
        assert market.faults() == []
    met = {outcome for _, outcome in +walk.outcomes}
    assert met >= {"ordered across periods", "not_enough_stock across periods", "accepted", "periodic cleared"}, met
    assert met >= {"offered some of its days", "ended an offer", "respelled", "exact"}, met
    assert met >= {"cancelled for a fee", "billed for unused stock", "penalty", "deleted"}, met


def test_logged_stock_sells_as_the_model_reads_it(backend, market):
    stock = LoggedStock(market, seed=backend)
    for _ in range(2):
        stock.trade(buyers=8)
    assert len(market.admin.list("/contracts")) >= 8


def test_the_models_flow_agrees_with_halls_theorem():
    choose = random.Random(0)
    targets = [{}, {"a": "0"}, {"a": "1"}, {"b": "0"}, {"b": "1"}, {"a": "0", "b": "1"}]
    for _ in range(50):
        lots, sold, needs = [({"a": a, "b": b}, choose.randint(0, 50)) for a, b in product("01", "012")], [], []
        for target in choose.choices(targets, k=8):
            cells = {cell for cell, (attributes, _) in enumerate(lots) if target.items() <= attributes.items()}
            room = model_flow.room_for(cells, [size for _, size in lots], needs)
            assert room == hall.available(target, lots, sold)
            sold.append((target, size := choose.randint(0, room)))
            needs.append((cells, size))
