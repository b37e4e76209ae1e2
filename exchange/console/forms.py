"""Forms as a page shows them: with their saved values, or with what was typed and what is wrong with it."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from exchange.api.problems import Problem
from exchange.console.posted import Posted, path_of
from exchange.console.protection import form_token


class Form:
    def __init__(self, action: str, number: int, token: str, values: Mapping[str, Any], faults: dict[str, str]) -> None:
        self.action, self.token = action, token
        self.once = secrets.token_urlsafe(16)
        self._number, self._values, self._faults = number, values, faults

    def id(self, name: str) -> str:
        return f"f{self._number}-{'-'.join(path_of(name))}"

    def value(self, name: str) -> str:
        found = self._find(name)
        if isinstance(found, dict):
            return json.dumps(found, ensure_ascii=False)
        return "" if found is None else str(found)

    def values(self, name: str) -> list[Any]:
        found = self._find(name)
        return found if isinstance(found, list) else []

    def has_fault(self, *names: str) -> bool:
        return any(name in self._faults for name in names)

    def row_count(self, name: str) -> int:
        return len(self.values(name))

    def take_fault(self, name: str, *, nested: bool = True) -> str:
        """What is wrong with a field, or with a part of it. Whatever no field takes is shown above the page."""
        parts = (f"{name}.", f"{name}[") if nested else ()
        places = [place for place in self._faults if place == name or place.startswith(parts)]
        return " ".join(self._faults.pop(place) for place in places)

    def _find(self, name: str) -> object:
        found: Any = self._values
        for key in path_of(name):
            if isinstance(found, list) and key.isdigit() and int(key) < len(found):
                found = found[int(key)]
            else:
                found = found.get(key) if isinstance(found, Mapping) else None
        return found


class Forms:
    """The forms of one page. A template calls this for each."""

    def __init__(self, cookie: str, posted: Posted | None = None, problem: Problem | None = None) -> None:
        self.problem = problem
        self._token, self._posted, self._count = form_token(cookie), posted, 0
        self._faults = {fault.field: fault.detail for fault in problem.errors} if problem else {}

    def __call__(self, action: str, saved: BaseModel | Mapping[str, Any] | None = None) -> Form:
        self._count += 1
        if self._posted and self._posted.form == action:
            return Form(action, self._count, self._token, self._posted.typed, self._faults)
        values = saved.model_dump(mode="json") if isinstance(saved, BaseModel) else saved or {}
        return Form(action, self._count, self._token, values, {})

    def unplaced_faults(self) -> list[str]:
        """Ask once the page's forms are drawn."""
        if self.problem and not self.problem.errors:
            return [self.problem.detail]
        return [
            f"{path[-1].replace('_', ' ').capitalize()}: {fault}" if (path := path_of(place)) else fault
            for place, fault in self._faults.items()
        ]
