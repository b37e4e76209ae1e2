from datetime import datetime
from typing import Any, Literal

from pydantic import ConfigDict

from exchange.market.web.schemas import View


class JobError(View):
    code: str
    detail: str


class JobView(View):
    model_config = ConfigDict(from_attributes=True)

    id: str
    kind: str
    state: Literal["queued", "running", "succeeded", "failed"]
    progress: float
    """From 0 to 1."""
    step: str
    """What it is doing now."""
    result: dict[str, Any] | None
    error: JobError | None
    created_at: datetime
    finished_at: datetime | None
