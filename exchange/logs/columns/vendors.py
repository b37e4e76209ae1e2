"""What ad servers' own feeds need beyond the general rules. These follow the vendors' documentation."""

from exchange.logs import names
from exchange.logs.columns.roles import ColumnFinder
from exchange.logs.table import Column

DATA_TRANSFER = "Ad Manager Data Transfer"
XANDR = "Xandr standard feed"

_IMPRESSION_EVENTS = ("imp", "impression", "impressions", "ad_impression", "ad impression", "adimpression")
_LATER_EVENTS = ("click", "ad_click", "ad click", "adclick", "conversion")
_OTHER_EVENTS = "events that are not impressions"


def vendor_of(finder: ColumnFinder) -> str | None:
    keys = {names.name_key(column.name) for column in finder.columns}
    if keys & {"timeusec2", "timeusec", "keypart"} or {"time", "adunitid", "iscompanion"} <= keys:
        return DATA_TRANSFER
    if "datetime" in keys and keys & {"imptype", "auctionid64", "sellerrevenuecpm"}:
        return XANDR
    return None


def vendor_objection(vendor: str | None, name: str, finder: ColumnFinder) -> str | None:
    """Why a column of a feed, which has dozens, is no attribute unless it is asked for."""
    key = names.name_key(name)
    if vendor == DATA_TRANSFER and key == "domain":
        return "the visitor's domain, not the site's"
    if vendor == DATA_TRANSFER and key.endswith("id") and finder.get(key.removesuffix("id")):
        return "the code of another column"
    if vendor and not any(name in family for family in (names.SUPPLY, names.SET, names.KEY_VALUES)):
        return "not known to describe supply"
    return None


def rows_not_supply(vendor: str | None, finder: ColumnFinder) -> list[tuple[Column, str, str]]:
    """The column, the SQL condition and the name of each kind of row that is left out."""
    found = []
    if companion := finder.get("IsCompanion"):
        found.append((companion, f"{_word(companion)} IN ('true', '1', 't', 'yes')", "companion ads"))
    for event in [*finder.among(names.EVENT), *finder.among(names.MAYBE_EVENT)]:
        words, is_event = {value.lower() for value in event.sample}, finder.name(event) in names.EVENT
        if words & set(_IMPRESSION_EVENTS) or (is_event and vendor == XANDR):
            found.append((event, f"coalesce({_word(event)}, '') NOT IN {_IMPRESSION_EVENTS}", _OTHER_EVENTS))
            break
        if is_event and words & set(_LATER_EVENTS):
            found.append((event, f"{_word(event)} IN {_LATER_EVENTS}", _OTHER_EVENTS))
            break
    if vendor == XANDR and (kind := finder.get("imp_type")):
        found.append((kind, f"TRY_CAST({kind.sql} AS DOUBLE) = 7", "impressions on others' stock"))
    return found


def _word(column: Column) -> str:
    return f"lower(trim({column.text_sql}))"
