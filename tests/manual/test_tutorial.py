from tests.support.manual import run_page
from tests.support.market import ADMIN_KEY
from tests.support.servers import exchange_environment, serve_process


def test_the_tutorial_takes_a_log_to_a_contract(tmp_path):
    with serve_process(exchange_environment(None, tmp_path), tmp_path / "server.log") as server:
        market = server.market()
        run_page("docs/tutorial.md", tmp_path, URL=market.url, ADMIN=ADMIN_KEY)
        assert len(market.admin.list("/contracts")) == 1
