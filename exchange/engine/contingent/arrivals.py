"""The `arrivals` of a problem file: single impressions, dispatched in order against the optimum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from exchange.engine.contingent.dispatch import Dispatcher
from exchange.engine.contingent.problem import PUBLISHER
from exchange.engine.contingent.solution import Solution
from exchange.engine.control import Deadline
from exchange.engine.documents import read_id, read_list, read_number, read_object, shown
from exchange.errors import InvalidInput

MAX_ARRIVALS = 1_000_000


@dataclass(frozen=True)
class Arrival:
    category: int
    scores: Mapping[int, float]
    """How well each buyer's ad suits the impression. One that is absent scores 0, as does the publisher."""


def read_arrivals(value: object, category_ids: Sequence[str], agent_ids: Sequence[str]) -> list[Arrival]:
    categories, buyers = ({name: position for position, name in enumerate(ids)} for ids in (category_ids, agent_ids))
    arrivals = []
    for position, entry in enumerate(read_list(value, "arrivals", MAX_ARRIVALS)):
        where = f"arrivals[{position}]"
        fields = read_object(entry, where, ["category"], ["scores"])
        if (category := read_id(fields["category"], f"{where}.category")) not in categories:
            raise InvalidInput(f"{shown(category)} is not the id of a category", f"{where}.category")
        scores = {}
        for name, score in read_object(fields.get("scores", {}), f"{where}.scores").items():
            if name not in buyers:
                raise InvalidInput("is not the id of an agent", f"{where}.scores.{name}")
            scores[buyers[name]] = read_number(score, f"{where}.scores.{name}")
        arrivals.append(Arrival(categories[category], scores))
    return arrivals


def dispatch_arrivals(solution: Solution, arrivals: Sequence[Arrival], deadline: Deadline) -> Iterator[int]:
    """The buyer that gets each impression, or `PUBLISHER` if none does."""
    dispatcher, owner = Dispatcher(solution.problem, start=solution), solution.problem.owner.tolist()

    def winner(arrival: Arrival) -> int:
        preference = (lambda agent: arrival.scores.get(owner[agent], 0.0)) if arrival.scores else None
        agent = dispatcher.dispatch(arrival.category, preference)
        return PUBLISHER if agent is None else int(owner[agent])

    for arrival in arrivals:
        deadline.check()
        yield winner(arrival)
