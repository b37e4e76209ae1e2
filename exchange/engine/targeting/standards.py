"""The usual spellings of countries, regions and devices. Places come from ISO 3166, by way of pycountry."""

import gettext
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import Any, Literal

Kind = Literal["country", "region", "device"]

_WHOSE = "(geo|user|visitor|client|device|ip)*"
_KINDS: dict[Kind, re.Pattern[str]] = {
    "country": re.compile(
        f"{_WHOSE}(country|nation|ctry|cntry)(iso)?(code|name)?(alpha)?[23]?|country(territory|region)|cc|land|pays|pais"
    ),
    "region": re.compile(f"{_WHOSE}(region|state|province|subdivision)(iso)?(code|name)?"),
    "device": re.compile("(user)?device(type|category|class)?(name)?|formfactor|platform(category)?"),
}

_DEVICES = {
    "phone": "mobile, smartphone, mobile phone, cell phone, high-end mobile, handset",
    "tablet": "tab",
    "desktop": "pc, computer, personal computer, desktop/laptop",
    "tv": "ctv, connected tv, smart tv, television",
    "set-top box": "stb",
    "console": "game console, games console",
    "out of home": "ooh, dooh",
}

# English names in common use that ISO does not list.
_COUNTRY_NAMES = {
    "ae": "UAE",
    "bn": "Brunei",
    "bq": "Caribbean Netherlands",
    "cd": "DR Congo, DRC, Democratic Republic of the Congo, Congo-Kinshasa",
    "cg": "Congo-Brazzaville",
    "ci": "Ivory Coast",
    "cv": "Cape Verde",
    "fk": "Falkland Islands",
    "fm": "Micronesia",
    "gb": "UK, Great Britain, Britain",
    "kr": "Republic of Korea, Korea",
    "mk": "Macedonia",
    "mm": "Burma, Myanmar (Burma)",
    "mo": "Macau",
    "nl": "Holland",
    "ps": "Palestine, Palestinian Territories",
    "ru": "Russia",
    "sz": "Swaziland",
    "tl": "East Timor",
    "tr": "Turkey",
    "va": "Vatican, Vatican City, Holy See",
    "vi": "US Virgin Islands",
}
_REGION_NAMES = {
    "at-9": "Vienna",
    "ca-nl": "Newfoundland",
    "de-he": "Hesse",
    "de-ni": "Lower Saxony",
    "de-nw": "North Rhine-Westphalia",
    "de-rp": "Rhineland-Palatinate",
    "de-sn": "Saxony",
    "de-st": "Saxony-Anhalt",
    "de-th": "Thuringia",
    "es-an": "Andalusia",
    "es-ct": "Catalonia",
    "es-pv": "Basque Country",
    "fr-bre": "Brittany",
    "fr-nor": "Normandy",
    "it-21": "Piedmont",
    "it-25": "Lombardy",
    "it-52": "Tuscany",
    "it-82": "Sicily",
    "it-88": "Sardinia",
    "mx-cmx": "Mexico City",
    "nl-nb": "North Brabant",
    "nl-nh": "North Holland",
    "nl-zh": "South Holland",
    "us-dc": "Washington DC",
}
_RANK_OF_REGION = re.compile(" (sheng|shi|zizhiqu)$", re.IGNORECASE)

UNKNOWN = "unknown"
"""What a failed lookup gives. It can be bought by name, but may be any place or device, so it satisfies no `not`."""
_UNKNOWN_WORDS = {UNKNOWN, "unknown region", "unknown country", "zz", "zzz", "xx", "xxx"}

_ASSUMED_COUNTRIES = "us", "ca", "au"
"""Whose region is meant, where stock names one that several countries have, and no country."""


def letters_of(word: str) -> str:
    """A folded word without accents, spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", word.replace("&", "and"))
    return "".join(filter(str.isalnum, plain))


@lru_cache(maxsize=4_096)
def kind_of(attribute: str) -> Kind | None:
    key = letters_of(attribute) if ":" not in attribute else ""
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(key)), None)


def value_held(kind: Kind, word: str, country: str | None = None) -> str:
    """The one thing that stock means by a word. `country` is its own, if it states one."""
    if _is_unknown(kind, word):
        return UNKNOWN
    if kind != "region":
        return (_countries() if kind == "country" else _devices()).get(_key(word), word)
    regions = _regions_called(word)
    for assumed in (country,) if country else _ASSUMED_COUNTRIES:
        for region in regions:
            if region[:2] == assumed:
                return region
    # A bare code may as well be a publisher's own, but a name is not.
    return regions[0] if len(regions) == 1 and len(word) > 3 else word


def values_wanted(kind: Kind, word: str) -> tuple[str, ...]:
    """All that a buyer may mean by a word: `wa` is Washington, and Western Australia too."""
    if kind != "region" or _is_unknown(kind, word):
        return (value_held(kind, word),)
    regions = _regions_called(word)
    return regions if len(regions) == 1 and len(word) > 3 else (word, *regions)


def _is_unknown(kind: Kind, word: str) -> bool:
    return word in _UNKNOWN_WORDS and not (kind == "region" and _regions_called(word))  # CI-ZZ is a region.


def _regions_called(word: str) -> tuple[str, ...]:
    return _regions().get(word.replace("_", "-")) or _regions().get(_key(word), ())


def usual_words(attribute: str) -> Mapping[str, object]:
    """The spellings of its values that match with no set-up, most of them without spaces."""
    kind = kind_of(attribute)
    return _countries() if kind == "country" else _regions() if kind == "region" else _devices() if kind else {}


def is_usual(attribute: str, word: str) -> bool:
    return word in (words := usual_words(attribute)) or _key(word) in words


def _key(word: str) -> str:
    return letters_of(re.sub(r"^the |^st\.? ", lambda found: "saint" * (found[0] != "the "), word.casefold()))


@cache
def _devices() -> dict[str, str]:
    return {_key(word): device for device, words in _DEVICES.items() for word in (device, *words.split(", "))}


@cache
def _countries() -> dict[str, str]:
    import pycountry  # Reading its tables takes a moment, which most commands need not spend.

    found = {_key(name): code for code, names in _COUNTRY_NAMES.items() for name in names.split(", ")}
    for country in pycountry.countries:
        for form in "alpha_2", "alpha_3", "numeric", "name", "official_name", "common_name":
            if word := dict(country).get(form):
                found[_key(word)] = country.alpha_2.lower()
    return found


@cache
def _regions() -> dict[str, tuple[str, ...]]:
    """By spelling, the ISO codes of the regions that have it, the larger units first."""
    import pycountry

    english = gettext.translation("iso3166-2", pycountry.LOCALES_DIR, ["en"], fallback=True)
    subdivisions: list[Any] = sorted(pycountry.subdivisions, key=lambda found: (bool(found.parent_code), found.code))
    spelled: dict[str, list[str]] = defaultdict(list)
    for region in subdivisions:
        code = region.code.lower()
        for word in {code[3:], *_names(region.name), english.gettext(region.name), _REGION_NAMES.get(code, code[3:])}:
            if code not in spelled[_key(word)]:
                spelled[_key(word)].append(code)
    whole = {region.code.lower(): (region.code.lower(),) for region in subdivisions}
    return whole | {word: tuple(codes) for word, codes in spelled.items()}


def _names(name: str) -> Iterator[str]:
    """ISO writes `Wales [Cymru GB-CYM]`, `Beijing Shi` and `Madrid, Comunidad de`."""
    yield name
    yield _RANK_OF_REGION.sub("", re.split(r" \[|,", name)[0])
