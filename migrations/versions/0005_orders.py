"""Flights, aliases and labels, blocks and reviews, pauses, and the terms of cancelling"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    # Periods that are already open get no terms of cancellation, so their contracts keep the ones they had.
    _add_optional("periods", cancellation_days=sa.BigInteger(), cancellation_ppm=sa.BigInteger())
    _add_optional("campaigns", only_publishers=sa.JSON(), except_publishers=sa.JSON())
    _add_optional("demands", starts_on=sa.Date(), ends_on=sa.Date(), order_id=sa.Text())
    _add_optional("creatives", starts_on=sa.Date(), ends_on=sa.Date())
    _add_optional("publishers", label_rows=sa.JSON(), blocks=sa.JSON())
    _add_optional("bookings", good=sa.Text())
    op.create_index(op.f("ix_demands_order_id"), "demands", ["order_id"])

    _add_required("campaigns", paused=(sa.Boolean(), "FALSE"))
    _add_required("contracts", cancelled_by_buyer=(sa.Boolean(), "FALSE"))
    _add_required("publishers", requires_approval=(sa.Boolean(), "FALSE"))
    _add_required(
        "bookings",
        ends_on=(sa.Date(), "(SELECT ends_on FROM periods WHERE periods.id = bookings.period_id)"),
        forfeited_impressions=(sa.BigInteger(), "0"),
        forfeit_cpm_micros=(sa.BigInteger(), "0"),
    )
    # Spellings of places and devices now match one another, so stock is worked out again.
    op.execute("UPDATE publishers SET supply_version = supply_version + 1 WHERE supply_version > 0")

    op.create_table(
        "aliases",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("spellings", sa.JSON(), nullable=False),
        sa.CheckConstraint("id = 1", name=op.f("ck_aliases_one_row")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_aliases")),
    )
    op.create_table(
        "pauses",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("paused_at", _MOMENT, nullable=False),
        sa.Column("resumed_at", _MOMENT, nullable=True),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_pauses_campaign_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_pauses")),
    )
    op.create_index(op.f("ix_pauses_campaign_id"), "pauses", ["campaign_id"])
    op.create_table(
        "creative_reviews",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("creative_id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("approved", sa.Boolean(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["creative_id"], ["creatives.id"], name=op.f("fk_creative_reviews_creative_id")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_creative_reviews_publisher_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_creative_reviews")),
    )
    for column in "creative_id", "publisher_id":
        op.create_index(op.f(f"ix_creative_reviews_{column}"), "creative_reviews", [column])
    op.create_table(
        "live_values",
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("attribute", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.Column("last_seen_at", _MOMENT, nullable=False),
        sa.Column("told", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_live_values_publisher_id")),
        sa.PrimaryKeyConstraint("publisher_id", "attribute", "value", name=op.f("pk_live_values")),
    )


def _add_optional(name: str, **columns: sa.types.TypeEngine) -> None:
    for column, kind in columns.items():
        op.add_column(name, sa.Column(column, kind, nullable=True))


def _add_required(name: str, **columns: tuple[sa.types.TypeEngine, str]) -> None:
    _add_optional(name, **{column: kind for column, (kind, _) in columns.items()})
    op.execute(f"UPDATE {name} SET " + ", ".join(f"{column} = {value}" for column, (_, value) in columns.items()))
    with op.batch_alter_table(name) as table:
        for column, (kind, _) in columns.items():
            table.alter_column(column, existing_type=kind, nullable=False)
