from datetime import datetime

from exchange.logs.summary import LogSummary


class LogView(LogSummary):
    id: str
    name: str | None
    """The file's name, if it was sent as a form."""
    created_at: datetime
    withdrawn_at: datetime | None
