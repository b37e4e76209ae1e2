"""The file that `exchange solve utility` reads, and its answer."""

import math
from typing import Any

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.demand.elicit import Observation, Utility
from exchange.engine.documents import read_list, read_number, read_object
from exchange.limits import MAX_FILE_NUMBER

MAX_OBSERVATIONS = 1_000
MAX_FILE_LINES = 2_000


def parse_observations(document: object) -> list[Observation]:
    listed = read_object(document, "", ["observations"])["observations"]
    observations = []
    for position, entry in enumerate(read_list(listed, "observations", MAX_OBSERVATIONS)):
        where = f"observations[{position}]"
        fields = read_object(entry, where, ["prices", "impressions"])
        cpm = _amounts(fields["prices"], f"{where}.prices")
        observations.append(Observation(cpm, _amounts(fields["impressions"], f"{where}.impressions")))
    return observations


def _amounts(value: object, where: str) -> Floats:
    """Numbers, with null for a line that was absent."""
    entries = enumerate(read_list(value, where, MAX_FILE_LINES))
    return np.array(
        [math.nan if x is None else read_number(x, f"{where}[{k}]", most=MAX_FILE_NUMBER) for k, x in entries]
    )


def utility_json(utility: Utility) -> dict[str, Any]:
    return {
        "rho": utility.rho,
        "weights": utility.weights.tolist(),
        "identified": utility.identified,
        "notes": list(utility.notes),
    }
