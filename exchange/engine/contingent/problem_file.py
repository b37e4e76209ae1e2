"""The problem file of `exchange solve contingent`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from exchange.engine.contingent.arrivals import Arrival, read_arrivals
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.valuations import LARGEST, SMALLEST, read_valuation
from exchange.engine.documents import read_id, read_list, read_number, read_object, require_distinct
from exchange.errors import InvalidInput
from exchange.limits import MAX_FILE_NUMBER

MAX_CATEGORIES = 1_000_000
MAX_FILE_SETS = 20_000


@dataclass(frozen=True)
class ProblemFile:
    """The file's agents are the problem's buyers, and their substitution sets are the problem's agents."""

    problem: Problem
    category_ids: list[str]
    agent_ids: list[str]
    set_positions: list[int | None]
    """Each set's position within its agent, or None where the agent was written without `sets`."""
    arrivals: list[Arrival] | None


def read_problem(document: object) -> ProblemFile:
    fields = read_object(document, "", ["categories", "agents"], ["arrivals"])
    category_ids, supply, floors = [], [], []
    for position, entry in enumerate(read_list(fields["categories"], "categories", MAX_CATEGORIES)):
        where = f"categories[{position}]"
        category = read_object(entry, where, ["id", "impressions"], ["floor_cpm"])
        category_ids.append(read_id(category["id"], f"{where}.id"))
        supply.append(read_number(category["impressions"], f"{where}.impressions", 0, MAX_FILE_NUMBER))
        floors.append(_read_rate(category.get("floor_cpm", 0), f"{where}.floor_cpm", 1_000 * SMALLEST) / 1_000)
    require_distinct(category_ids, "categories")
    column_of = {name: column for column, name in enumerate(category_ids)}

    agent_ids, set_positions, valuations = [], [], []
    owners: list[int] = []
    columns: list[int] = []
    coefficients: list[float] = []
    row_starts = [0]
    for owner, entry in enumerate(read_list(fields["agents"], "agents", MAX_FILE_SETS)):
        sets = _read_sets(entry, f"agents[{owner}]")
        agent_ids.append(read_id(entry["id"], f"agents[{owner}].id"))
        for set_position, where, members in sets:
            if len(owners) == MAX_FILE_SETS:
                raise InvalidInput(f"the limit is {MAX_FILE_SETS:,} substitution sets in all", where)
            owners.append(owner)
            set_positions.append(set_position)
            valuations.append(read_valuation(members["valuation"], f"{where}.valuation"))
            for name, value in read_object(members["coefficients"], f"{where}.coefficients").items():
                if name not in column_of:
                    raise InvalidInput("is not the id of a category", f"{where}.coefficients.{name}")
                columns.append(column_of[name])
                is_plain = type(value) is float and SMALLEST <= value <= LARGEST
                coefficients.append(value if is_plain else _read_rate(value, f"{where}.coefficients.{name}", SMALLEST))
            row_starts.append(len(columns))
    require_distinct(agent_ids, "agents")
    parts = np.array(coefficients), np.array(columns, np.int32), np.array(row_starts, np.int32)
    matrix = sparse.csr_array(parts, shape=(len(owners), len(supply)))
    problem = Problem.of(supply, valuations, matrix, owners, floors if any(floors) else None)
    arrivals = read_arrivals(fields["arrivals"], category_ids, agent_ids) if "arrivals" in fields else None
    return ProblemFile(problem, category_ids, agent_ids, set_positions, arrivals)


def _read_sets(entry: object, where: str) -> list[tuple[int | None, str, dict[str, Any]]]:
    set_fields = ["valuation", "coefficients"]
    if "sets" not in read_object(entry, where):
        return [(None, where, read_object(entry, where, ["id", *set_fields], ["sets"]))]
    sets = read_list(read_object(entry, where, ["id", "sets"], [])["sets"], f"{where}.sets", MAX_FILE_SETS)
    if not sets:
        raise InvalidInput("needs at least one substitution set", f"{where}.sets")
    places = [f"{where}.sets[{position}]" for position in range(len(sets))]
    return [
        (position, place, read_object(sets[position], place, set_fields, [])) for position, place in enumerate(places)
    ]


def _read_rate(value: object, where: str, least: float) -> float:
    """Zero, or a number that is not too small to compute with."""
    number = read_number(value, where, 0, LARGEST)
    return number and read_number(number, where, least)
