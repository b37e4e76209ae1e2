from sqlalchemy import CheckConstraint, ForeignKey, select
from sqlalchemy.orm import Mapped, column_property, mapped_column

from exchange.engine.targeting.labels import Labels
from exchange.engine.targeting.lexicon import Lexicon, lexicon_of
from exchange.infra.tables import Base, JsonObject, JsonRows
from exchange.market.accounts.tables import Account


class Aliases(Base):
    """The one row of the admin's aliases, once any were saved."""

    __tablename__ = "aliases"
    __table_args__ = (CheckConstraint("id = 1", "one_row"),)

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    spellings: Mapped[JsonObject]
    """`names` and `values`, folded."""


class Publisher(Base):
    __tablename__ = "publishers"

    id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), primary_key=True)
    default_floor_micros: Mapped[int] = mapped_column(default=0)
    floor_rules: Mapped[JsonRows] = mapped_column(default=list)
    """Each has `targeting` and `cpm_micros`."""
    floors_saved: Mapped[bool] = mapped_column(default=False)
    """Until they are, the prices in its logs are its floors."""
    confidence: Mapped[float] = mapped_column(default=0.9)
    max_lots: Mapped[int | None]
    log_options: Mapped[JsonObject] = mapped_column(default=dict)
    label_rows: Mapped[JsonRows | None]
    """Each has `attribute`, `name` and `values`, folded."""
    blocks: Mapped[JsonObject | None]
    """`advertisers`, `domains` and `categories`. None when it blocks nothing."""
    requires_approval: Mapped[bool] = mapped_column(default=False)
    daily_limit: Mapped[float | None]
    """The most impressions on sale for each day, once it has failed to deliver."""
    periods_kept: Mapped[int] = mapped_column(default=0)
    """In a row, since then."""
    supply_version: Mapped[int] = mapped_column(default=0)
    """Counts changes to logs, floors, forecast settings, declared lots, labels, aliases and `daily_limit`."""
    claims_version: Mapped[int] = mapped_column(default=0)
    """Counts changes to holds and bookings, and to its blocks and name."""
    reviewed_version: Mapped[int] = mapped_column(default=0)
    """The `supply_version` against which its bookings were last checked."""

    name: Mapped[str] = column_property(
        select(Account.name).where(Account.id == id).correlate_except(Account).scalar_subquery(), expire_on_flush=False
    )
    aliases: Mapped[JsonObject | None] = column_property(
        select(Aliases.spellings).scalar_subquery(), expire_on_flush=False
    )
    """Read with the row, so that they are those of its `supply_version`."""

    @property
    def lexicon(self) -> Lexicon:
        return lexicon_of(self.aliases)

    @property
    def labels(self) -> Labels:
        return Labels(self.label_rows or ())

    def clear_record(self) -> None:
        self.daily_limit, self.periods_kept = None, 0


class Declaration(Base):
    """Lots that a publisher states for a period, in place of a forecast."""

    __tablename__ = "declarations"

    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), primary_key=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), primary_key=True)
    lots: Mapped[JsonRows]
    """Each has `attributes`, `impressions`, `expected_impressions` and `floor_micros`, which may be null."""


class StoredInventory(Base):
    """A learned inventory, kept to save learning it again. It can always be remade from the rest."""

    __tablename__ = "inventories"

    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), primary_key=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), primary_key=True)
    supply_version: Mapped[int]
    goods_digest: Mapped[str]
    data: Mapped[bytes]
