import pytest
from pydantic import ValidationError

from exchange.client.answers import read_answer
from exchange.market.core.schemas import JobView, Page


def test_a_state_that_a_newer_server_adds_is_read_as_text():
    job = {
        "id": "j",
        "kind": "k",
        "state": "paused",
        "progress": 0,
        "step": "",
        "result": None,
        "error": None,
        "new": 1,
    }
    job |= {"created_at": "2030-01-01T00:00:00Z", "finished_at": None}
    page = read_answer(Page[JobView], {"data": [job, job | {"state": "queued"}]})
    assert [(each.state, each.created_at.year) for each in page.data] == [("paused", 2030), ("queued", 2030)]
    with pytest.raises(ValidationError):
        read_answer(JobView, job | {"progress": "far"})
