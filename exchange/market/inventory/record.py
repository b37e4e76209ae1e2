"""A publisher's record of delivery, which limits how much of its stock is on sale.

The limit is a number of impressions and not a share, so declaring more does not get round it, and declaring the truth
costs nothing more.
"""

from exchange.limits import MAX_TOTAL_IMPRESSIONS
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period

_FORGIVEN_SHARE = 0.05
_BENEFIT_OF_THE_DOUBT = 10_000
"""Impressions that count as owed and delivered, so that one small booking proves little. So many stay on sale."""
_RISE = 1.25
_TRUSTED_MULTIPLE = 4
"""From the second period in a row that it keeps, a publisher may sell this many times what it has just delivered."""
_PERIODS_TO_LIFT = 12


def share_on_sale(publisher: Publisher, period: Period, inventory: Inventory) -> float:
    if publisher.daily_limit is None:
        return 1.0
    limit = max(publisher.daily_limit * len(period.days), _BENEFIT_OF_THE_DOUBT)
    return min(1.0, limit / max(int(inventory.guaranteed.sum()), 1))


def fell_short(owed: int, short: int) -> bool:
    return short > _FORGIVEN_SHARE * owed


def note_shortfall(publisher: Publisher, period: Period, inventory: Inventory, owed: int, short: int) -> None:
    was_on_sale = max(share_on_sale(publisher, period, inventory) * int(inventory.guaranteed.sum()), owed)
    limit = was_on_sale * (1 - short / (owed + _BENEFIT_OF_THE_DOUBT))
    publisher.daily_limit, publisher.periods_kept = max(limit, _BENEFIT_OF_THE_DOUBT) / len(period.days), 0


def note_no_shortfall(publisher: Publisher, period: Period, owed: int) -> None:
    """The limit rises a little even if nothing was owed, or it could stay too low to win a booking."""
    if publisher.daily_limit is None:
        return
    proven = _TRUSTED_MULTIPLE * owed / len(period.days) if publisher.periods_kept else 0
    publisher.daily_limit = min(max(publisher.daily_limit * _RISE, proven), MAX_TOTAL_IMPRESSIONS)
    publisher.periods_kept += bool(owed)
    if publisher.periods_kept == _PERIODS_TO_LIFT:
        publisher.clear_record()
