"""What a column's name says about it. Patterns match a name's key whole."""

import re
import unicodedata
from functools import lru_cache

from exchange.engine.targeting.statements import fold

_API_PREFIX = re.compile(r"^(dimension|dimensionattribute|column)\.")


@lru_cache(maxsize=4096)
def attribute_name(column: str) -> str:
    """The name by which advertisers target a column."""
    return _API_PREFIX.sub("", " ".join(fold(column).split())) or fold(column)


@lru_cache(maxsize=4096)
def name_key(column: str) -> str:
    """A name without case, accents, spaces and punctuation, so that `Ad unit ID` is `ad_unit_id`."""
    name = attribute_name(column).replace("%", "percent")
    return "".join(c for c in unicodedata.normalize("NFKD", name) if c.isalnum()) or name


class Names:
    """A family of names: `"Ad requests" in COUNT`."""

    def __init__(self, *patterns: str) -> None:
        self._pattern = re.compile("|".join(patterns))

    def __contains__(self, column: str) -> bool:
        return self._pattern.fullmatch(name_key(column)) is not None


_UNIT = "(in)?(usd|eur|gbp|cad|aud|jpy|chf|dollars|cents|micros?)?"
_SERVED = "(impressions?|imps?|imprs?|impressionen|impresiones|impressioni|impressoes|einblendungen|показы)"
_ASKED = "(requests?|opportunities|avails|codeserved|pageviews|pageloads|views)"

TIME = Names(
    "(event|request|impression|imp|log|report|auction|served?|utc|local)?"
    "(timestamp|datetime|time|date|day|ts|dt|epoch|datehour|dateandhour)(utc|local|gmt|ms|millis|s|sec|usec|us|ns)?",
    "unix(time|timestamp)?|datum|zeit|zeitstempel|tag|fecha|data|dia|jour|giorno|дата|日付|日期",
)
MAYBE_TIME = Names("tag|data|dt|ts")
OTHER_DATE = Names(".*(birth|signup|regist|publish|expir|updated|modified).*|dob", "(lineitem|order|campaign|flight).*")
TIME_LIKE = Names(".*(time|date|epoch).*", "(created|logged|served|received|occurred|recorded)(at|on)?", "hour|t|when")
DAY = Names(".*(date|day)|datum|tag|fecha|data|dia|jour|giorno")
CLOCK = Names("time|timeofday|hour|hourofday|hr|uhrzeit|zeit|stunde|hora|heure")
LONG_PERIOD = Names("(week|month|quarter|year)(start|starting|of|ending|andyear|startdate)?|yearmonth")
CALENDAR = Names(
    "day|dayofweek|weekday|dow|dayname|dayofmonth|week|month|monthandyear|quarter|year|hour|hourofday|minute",
    "timeusec2?|timezone|tz",
)

COUNT = Names(
    f"(total|sum|sumof|num|numberof|no|n|daily)?(lineitemlevel|inventorylevel)?(ad|bid)?({_SERVED}|{_ASKED})"
    "(count|cnt|total|sum|served|delivered)?",
    f"(adserver|adexchange|adsense|served|delivered|available)(lineitemlevel)?{_SERVED}",
    "(total|row|event)?(count|cnt)|n|anzahl",
)
MAYBE_COUNT = Names("n|imp|impression|request")
PART_OF_TOTAL = Names(f"(adserver|adexchange|adsense)(lineitemlevel)?{_SERVED}")
TOTAL = Names("total.*")
TOTAL_SERVED = Names(f"total.*{_SERVED}.*")
PRICE = Names(
    "(total|avg|average|mean)?(adserver|adexchange|lineitemlevel)*(spot|pay|paid|win|winning|clearing|market|sold|net"
    f"|gross|sellerrevenue|revenue|effective|auction|withoutcpd)?(avg|average)?(price|e?cpm|pricecpm|tkp|preis){_UNIT}"
)
REVENUE = Names(
    "(total|sum|sumof)?(estimated|est|net|gross|ad|adserver|adexchange|adsense|publisher|seller|backfill|all"
    f"|lineitemlevel|cpm|cpc|cpd|vcpm|and)*(revenue|rev|earnings|umsatz|einnahmen|ingresos|revenus?){_UNIT}"
)
SAMPLING = Names("sampl(e|ing)(rate|ratio|factor|weight|percent|pct|probability)")
SELLER_MONEY = Names("(seller|publisher).*")
MICROS = Names(".*micros?")
CENTS = Names(".*cents")
TRAFFIC = Names(
    f".*({_SERVED}|requests|views|loads|visits|visitors|sessions|users|uniques|clicks|hits|volume)|total|sum|weight|qty|quantity"
)
IMPRESSIONS = Names("(impressions(?!ource|ize|tat|lot)|imps(?!ource|ize|tat|lot)).*")
TRAFFIC_TOTAL = Names(".*(impressions|imps)|volume|weight")
MEASURE = Names(
    f".*(impressions|requests|views|loads|visits|visitors|sessions|users|uniques|conversions|revenue|earnings){_UNIT}",
    f".*(price|cpm|cpc|cpa|rpm|ctr|cost|spend|floor|fees?|amount|profit|payout|percent|pct|viewability){_UNIT}",
    ".*(clicks|(?<!ac)(?<!dis)count|latency|duration|seconds|score|frequency|recency)|.*revenue.*|.*imps",
    "(fill|click|clickthrough|win|match|view|viewable|bounce|conversion|completion|sampling|sample|exchange)?rate",
    "(is)?(click|clicked|conversion|converted|viewable|viewed|measurable|filled)|(max|min|winning)?bids?",
    ".*(imprs?|responses|bounces|millis)|(load|render|response|elapsed|dwell|view|inview)(time)?(ms|secs?)",
    "(load|render|response|dwell)time|dwell|timeon(page|site)|scrolldepth",
    "total|sum|share|weight|volume|quantity|qty|hits|activeview.*",
)

IDENTIFIER = Names(
    ".*(user|visitor|cookie|device|session|request|req|impression|auction|bid|event|transaction|click|row|record"
    "|customer|subscriber|person|client|view|trace|correlation|advertising|household|login|provided|ipinyou)"
    "(id|uid|uuid|guid|hash|key|token)(64|hash|hashed)?",
    "id|(log|imp|member|account|anonymous|anon)id|.*(uuid|guid)|(buyer|user)?uid2?|user|visitor|cookie|session|keypart",
    "(device)?(idfa|idfv|ifa|gaid|aaid|maid|imei|macaddress)|ppid|gclid|fingerprint",
    "(id5|ramp|shared|pubcommon|panorama|pv|txn?|anon)id|id5|pubcid|tdid|euid|fbclid|correlator|cachebuster",
    "(client|user|remote|device|source|src|visitor|hashed)?ip(v4|v6)?(addr|address|hash)?|remoteaddr|xforwardedfor",
    ".*email(address|hash|sha256|md5)?|phone(number)?|(user|first|last|full)name|(street)?address|.*useragent|(device)?ua",
    "(device|user)?(geo)?(lat|lon|lng|long|latitude|longitude)",
)
EVENT = Names("event(type|name|action)?")
MAYBE_EVENT = Names("(log|record|row)?(type|kind)|action")
ROW_NUMBER = Names(r"row|rownum|rownumber|index|idx|unnamed\d+|no|nr|#|seq|indexlevel0")
CODE = Names(".*(id|code|key|number)")
PAGE_ADDRESS = Names(".*(url|uri|referr?er)")
_BUYING = "(advertiser|buyer|bidder|order|insertionorder|lineitem|campaign|creative|deal|agency|dsp|salesperson)"
DEMAND_ENTITY = Names(f"{_BUYING}(type)?")
DEMAND_SIDE = Names(f"{_BUYING}.*|(demand|yield|monetization|integration).*|trafficker|adomain|currency|cur")
SUPPLY = Names(
    "(geo|user|device|site|app|page|content|ad|slot|inventory|mobile|top|requestedad)?"
    "(site|domain|app|application|bundle|publisher|section|channel|category|placement|adunit|unit|slot|tag|zone|position"
    "|size|width|height|format|type|country|region|state|metro|dma|city|continent|geo|market|zip|postal|browser|os"
    "|operatingsystem|platform|device|language|gender|age|income|segment|audience|supply|fold|media|exchange|visibility)"
    r"(category|type|position|group|range)?(id|name|code|\d)?"
)
INVENTORY = Names(
    "(site|website|property|domain|sitedomain|app|application|bundle|publisher|network|section|placement|adunit|tag)"
    r"(id|name|code|\d)?"
)
SITE = Names("(site|website|property|domain|sitedomain|host|app|application|bundle)(id|name)?")
SET = Names(".*(tags|usertag|segments|segmentids|keywords|sizes|categories|interests|audiences|topics|labels)")
KEY_VALUES = Names("customtargeting|keyvalues")
PLACE = Names(".*(country|geo|region|continent|market|nation|territory|iso).*|cc|ctry|cntry|land|pays|pais|paese|state")
VERSION = Names(".*(version|osv)|(os|app|sdk|browser)?ver")

_RECOGNISED = (TIME, COUNT, PRICE, MEASURE, IDENTIFIER, SUPPLY, SET, KEY_VALUES, CALENDAR, DEMAND_SIDE)


def is_recognised(column: str) -> bool:
    """Whether logs commonly have a column of this name."""
    return len(column) < 80 and any(column in family for family in _RECOGNISED)
