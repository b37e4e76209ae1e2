"""A few seeded rounds of what `make soak` plays a hundred times."""

from tests.support.crashes import PHASES, CrashTrial


def test_whatever_was_acknowledged_survives_a_crash_and_nothing_is_half_done(backend, database_url, tmp_path):
    rounds = [(phase, "kill at a write") for phase in PHASES]
    if backend == "postgresql":
        rounds += [("accepts", "cut at a commit"), ("clearing", "cut at a write")]
    with CrashTrial(database_url, tmp_path, seed=1) as trial:
        for phase, fault in rounds:
            # The number of writes in a phase varies a little, so a fault that is due late may miss.
            for _ in range(4):
                if not trial.seen[f"{phase}: {fault}"]:
                    trial.play(phase, fault)
            assert trial.seen[f"{phase}: {fault}"] == 1
        trial.finish()
    assert trial.seen["kills"] >= len(PHASES)
    assert trial.seen["repeated requests"] > 0
