from datetime import datetime

from pydantic import Field

from exchange.market.core.schemas import Body, View

MAX_ADS = 1_000


class NoticesRequest(Body):
    count: int = Field(ge=1, le=MAX_ADS, strict=True)


class ReservedNotices(View):
    notice_urls: list[str]
    """Fewer than were asked for near the goal."""
    use_by: datetime
    """After this, their impressions may be given to others."""
