from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from exchange.engine.targeting.statements import read_word
from exchange.market.core.schemas import Body

MAX_SPELLINGS = 20_000


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Word = Annotated[str, BeforeValidator(_as_text), AfterValidator(lambda text: read_word(text, ""))]
"""A name or a value, as statements fold it."""

Words = Annotated[dict[Word, Word], Field(max_length=MAX_SPELLINGS)]


class AliasList(Body):
    """Other words for one thing, across the exchange. Each points to the word that it stands for."""

    names: Words = Field({}, examples=[{"geo_country": "country"}])
    values: dict[Word, Words] = Field({}, max_length=1_000, examples=[{"section": {"sport": "sports"}}])
    """By attribute, or by set for its members."""


class Label(Body):
    attribute: Word
    """The attribute that holds ids, such as geo_id."""
    name: Word | None = None
    """The attribute that buyers target, such as country. By default geo for geo_id, and site_name for site."""
    values: Words = Field(examples=[{"187": "United States"}])


class LabelList(Body):
    labels: list[Label] = Field(max_length=100)
