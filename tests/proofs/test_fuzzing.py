from tests.support.fuzzing import crashed_jobs, schemathesis_answers
from tests.support.processes import Deployment
from tests.support.routes import ALLOWED
from tests.support.world import World

EXAMPLES = 2  # `python -m benchmarks.fuzz` sends far more.


def test_no_generated_request_is_answered_with_a_5xx_or_crashes_a_job(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment:
        world = World(deployment.serve().market())
        answers = list(schemathesis_answers(world, EXAMPLES))
        assert [(name, sent) for name, sent, response in answers if response.is_server_error] == []
        assert crashed_jobs(world) == []
        deployment.run("audit")
    assert {name for name, *_ in answers} == set(ALLOWED)
    assert len({name for name, _, response in answers if response.is_success}) > 0.8 * len(ALLOWED), "past the 404s"
