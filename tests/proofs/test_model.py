from contextlib import closing

from exchange.infra.database import Database
from tests.support.model import FEE, Walk
from tests.support.processes import Deployment


def test_the_exchange_does_what_an_independent_model_says(backend, database_url, tmp_path):
    with Deployment(database_url, tmp_path, fee=FEE) as deployment, closing(Database(database_url)) as database:
        walk = Walk(deployment.serve().market(), database, seed=backend)
        walk.run(steps=150)
        deployment.run("audit")
    met = {outcome for _, outcome in walk.outcomes}
    assert met >= {"accept open", "decline open", "cancelled", "credit_limit_exceeded", "not_enough_stock"}, met
    assert walk.billed.total() > 0
