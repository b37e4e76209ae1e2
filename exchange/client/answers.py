"""Reading an answer from a server that may be newer than this client."""

from functools import reduce
from operator import getitem
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)


def read_answer(answer: type[Model], document: Any) -> Model:
    """A field that this version does not know is dropped. A state or a kind that it does not know is kept as text."""
    try:
        return answer.model_validate(document, extra="ignore")
    except ValidationError as error:
        faults = error.errors()
        if any(fault["type"] != "literal_error" or "[key]" in fault["loc"] for fault in faults):
            raise
    # Each is read as a word that is known, and then put back.
    for fault in faults:
        *parents, last = fault["loc"]
        reduce(getitem, parents, document)[last] = fault["ctx"]["expected"].split("'")[1]
    read = answer.model_validate(document, extra="ignore")
    for fault in faults:
        *parents, last = fault["loc"]
        reduce(lambda holder, key: _members(holder[key]), parents, _members(read))[last] = fault["input"]
    return read


def _members(holder: Any) -> Any:
    return vars(holder) if isinstance(holder, BaseModel) else holder
