"""The ways in which the engine refuses or gives up."""


class EngineError(Exception):
    """A failure whose message is written for the user. `code` is stable."""

    code = "engine_error"


class InvalidInput(EngineError, ValueError):
    """Input that cannot be used. `where` names the place, such as `buyers[3].rho`."""

    code = "invalid_input"

    def __init__(self, reason: str, where: str = "") -> None:
        super().__init__(reason, where)
        self.reason = reason
        self.where = where

    def __str__(self) -> str:
        return f"{self.where}: {self.reason}" if self.where else self.reason


class DeadlineExceeded(EngineError):
    code = "deadline_exceeded"


class NotCertified(EngineError):
    """A solver ended on a result that fails its optimality conditions."""

    code = "not_certified"
