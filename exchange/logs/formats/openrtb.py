"""The attributes of an impression in an OpenRTB 2.x bid request, for logs of requests and for live bidding alike."""

from collections.abc import Mapping
from typing import Any

_DEVICE_TYPES = {
    "1": "mobile",
    "2": "desktop",
    "3": "tv",
    "4": "phone",
    "5": "tablet",
    "6": "connected device",
    "7": "set-top box",
    "8": "out of home",
}
_MEDIA = ("banner", "video", "native", "audio")


def impression_attributes(request: Mapping[str, Any], imp: Mapping[str, Any]) -> dict[str, str | list[str]]:
    """Raw attributes for `Vocabulary.statement`. Real requests bend the specification, so no shape is an error."""
    site, app, device, user = (_object(request.get(key)) for key in ("site", "app", "device", "user"))
    geo = _object(device.get("geo")) or _object(user.get("geo"))
    device_type = _text(device.get("devicetype"))
    attributes: dict[str, str | list[str]] = {
        "placement": _text(_object(imp.get("ext")).get("gpid")) or _text(imp.get("tagid")),
        "site": _host(_text(site.get("domain")) or _text(site.get("page"))) or _text(site.get("id")),
        "app": _text(app.get("bundle")) or _text(app.get("id")),
        "country": _text(geo.get("country")),
        "region": _text(geo.get("region")),
        "device_type": _DEVICE_TYPES.get(device_type, device_type),
        "os": _text(device.get("os")),
        "media": [kind for kind in _MEDIA if isinstance(imp.get(kind), dict)],
        "sizes": _sizes(_object(imp.get("banner"))),
        "categories": [text for code in _list((site or app).get("cat")) if (text := _text(code))],
        "segments": [
            text
            for provider in _list(user.get("data"))
            for segment in _list(_object(provider).get("segment"))
            if (text := _text(_object(segment).get("id")) or _text(_object(segment).get("name")))
        ],
    }
    return {name: value for name, value in attributes.items() if value}


def _sizes(banner: Mapping[str, Any]) -> list[str]:
    def sizes(boxes: list[Any]) -> list[str]:
        pairs = ((_text(box.get("w")), _text(box.get("h"))) for box in map(_object, boxes))
        return sorted({f"{width}x{height}" for width, height in pairs if width and height})

    return sizes(_list(banner.get("format"))) or sizes([banner])


def _host(address: str) -> str:
    host = address.lower().split("//", 1)[-1]
    for mark in "/?#":
        host = host.partition(mark)[0]
    return host.rpartition("@")[2].partition(":")[0].removeprefix("www.")


def _object(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip() if isinstance(value, str | int) else ""
