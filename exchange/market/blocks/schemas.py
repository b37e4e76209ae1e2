import re
from typing import Annotated

from pydantic import AfterValidator, Field, StrictBool

from exchange.market.core.schemas import Body, Id, Name, View
from exchange.market.creatives.schemas import Category

_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})+|localhost")


def host_of(address: str) -> str:
    """A domain as landing domains are compared, from one or from an address."""
    host = re.split("[/?#:]", address.strip().lower().split("//", 1)[-1])[0]
    return host.removeprefix("*.").removeprefix("www.").removesuffix(".")


def _domain(text: str) -> str:
    if not _HOST.fullmatch(host := host_of(text)):
        raise ValueError("is not a domain such as example.com")
    return host.encode("idna").decode()


class NewBlocks(Body):
    """What a publisher refuses. Buyers are never told of it."""

    advertisers: list[Id] = Field([], max_length=1_000)
    """Account ids. Their contracts stand, and no more stock is quoted or sold to them."""
    domains: list[Annotated[Name, AfterValidator(_domain)]] = Field([], max_length=5_000)
    """Landing domains, each with those under it."""
    categories: list[Category] = Field([], max_length=1_000)
    """IAB content categories, each with those under it."""
    require_approval: StrictBool | None = None
    """Run no creative until you approve it. Left out, this stays as it is."""


class BlocksView(View):
    advertisers: list[str]
    domains: list[str]
    categories: list[str]
    require_approval: bool


class AdvertiserView(View):
    id: str
    name: str


class PublisherView(AdvertiserView):
    sites: list[str]
    """Its 100 largest sites and apps, as its logs or lots name them."""
