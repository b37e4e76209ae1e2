from tests.support.manual import run_page
from tests.support.market import ADMIN_KEY
from tests.support.processes import Deployment


def test_the_tutorial_takes_a_log_to_a_contract(tmp_path):
    with Deployment(None, tmp_path) as deployment:
        market = deployment.serve().market()
        run_page("docs/tutorial.md", tmp_path, URL=market.url, ADMIN=ADMIN_KEY)
        assert len(market.admin.list("/contracts")) == 1
