"""When a period's cron schedule next falls due."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from exchange.errors import InvalidInput
from exchange.infra.clock import now
from exchange.market.periods.tables import Period


def next_clearing(period: Period) -> datetime | None:
    """The first time from now that the schedule names, while the period still trades."""
    if period.schedule is None:
        return None
    try:
        if len(period.schedule.split()) != 5:
            raise CronSimError("It needs five fields")
        due = next(CronSim(period.schedule, now().astimezone(ZoneInfo(period.time_zone))), None)
    except (CronSimError, ValueError) as error:
        raise InvalidInput(f"is not a cron schedule such as '0 9 * * mon'. {error}.", field="schedule") from None
    return due.astimezone(UTC) if due and period.trading and (period.replay or due < period.ends_at) else None
