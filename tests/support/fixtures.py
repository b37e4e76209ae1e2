"""Fixtures that give a test an exchange of its own. The server is imported late, so that engine tests start quickly."""

from contextlib import ExitStack
from datetime import UTC, datetime, time, timedelta

import pytest
import time_machine


@pytest.fixture(params=["sqlite", "postgresql"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def template_database(tmp_path_factory):
    """A function from a backend to its migrated database, which tests copy."""
    from tests.support.databases import migrated_database

    made = {}

    def template(backend):
        if backend not in made:
            made[backend] = stack.enter_context(migrated_database(backend, tmp_path_factory.mktemp("template")))
        return made[backend]

    with ExitStack() as stack:
        yield template


@pytest.fixture
def database_url(backend, template_database, tmp_path):
    from tests.support.databases import new_database

    with new_database(backend, tmp_path, template_database(backend)) as url:
        yield url


@pytest.fixture
def start_market(database_url, tmp_path):
    """Start a server with the given settings. Servers of one test share its database."""
    from tests.support.servers import local_market

    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(local_market(database_url, tmp_path, **settings))


@pytest.fixture
def market(start_market):
    """A running exchange, which must pass its audit when the test ends."""
    started = start_market()
    yield started
    assert started.faults() == []


@pytest.fixture
def set_time():
    """Set this process's clock to midnight (UTC) of a day, plus a time. It runs on from there."""
    with ExitStack() as stack:
        yield lambda day, **later: stack.enter_context(
            time_machine.travel(datetime.combine(day, time(), UTC) + timedelta(**later))
        )
