from datetime import datetime

from exchange.logs.summary import LogSummary


class LogView(LogSummary):
    id: str
    name: str | None
    """The file's name, if it was sent as a form."""
    created_at: datetime
    withdrawn_at: datetime | None


class UploadResult(LogSummary):
    """The result of an upload's or a preview's job."""

    log_id: str | None
    """Null for a preview of a new log."""
    duplicate: bool
    """The log was already there, under `log_id`, and still counts once."""
