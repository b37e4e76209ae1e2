"""Sell contingent contracts"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "contingent_sales",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("outlook", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("floors", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("forecast", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closes_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "state != 'closed' OR closed_at IS NOT NULL", name=op.f("ck_contingent_sales_closed_in_full")
        ),
        sa.CheckConstraint(
            "state IN ('open', 'closing', 'closed', 'settled', 'cancelled')",
            name=op.f("ck_contingent_sales_known_state"),
        ),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_contingent_sales_period_id")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_contingent_sales_publisher_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contingent_sales")),
    )
    with op.batch_alter_table("contingent_sales", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_contingent_sales_period_id"), ["period_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_contingent_sales_publisher_id"), ["publisher_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_contingent_sales_state"), ["state"], unique=False)

    op.create_table(
        "contingent_supply",
        sa.Column("sale_id", sa.Text(), nullable=False),
        sa.Column("category", sa.Text(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["sale_id"], ["contingent_sales.id"], name=op.f("fk_contingent_supply_sale_id")),
        sa.PrimaryKeyConstraint("sale_id", "category", name=op.f("pk_contingent_supply")),
    )
    op.create_table(
        "contingent_valuations",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("sale_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("sets", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("matched", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("max_total_micros", sa.BigInteger(), nullable=False),
        sa.Column("submitted_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["advertiser_id"], ["accounts.id"], name=op.f("fk_contingent_valuations_advertiser_id")
        ),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_contingent_valuations_campaign_id")),
        sa.ForeignKeyConstraint(["sale_id"], ["contingent_sales.id"], name=op.f("fk_contingent_valuations_sale_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contingent_valuations")),
        sa.UniqueConstraint("sale_id", "advertiser_id", name=op.f("uq_contingent_valuations_sale_id_advertiser_id")),
    )
    with op.batch_alter_table("contingent_valuations", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_contingent_valuations_advertiser_id"), ["advertiser_id"], unique=False)

    op.create_table(
        "contingent_offers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("sale_id", sa.Text(), nullable=False),
        sa.Column("valuation_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("curve", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("max_total_micros", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "state IN ('open', 'accepted', 'declined', 'expired', 'unfilled')",
            name=op.f("ck_contingent_offers_known_state"),
        ),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_contingent_offers_advertiser_id")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_contingent_offers_campaign_id")),
        sa.ForeignKeyConstraint(["sale_id"], ["contingent_sales.id"], name=op.f("fk_contingent_offers_sale_id")),
        sa.ForeignKeyConstraint(
            ["valuation_id"], ["contingent_valuations.id"], name=op.f("fk_contingent_offers_valuation_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contingent_offers")),
        sa.UniqueConstraint("valuation_id", name=op.f("uq_contingent_offers_valuation_id")),
    )
    with op.batch_alter_table("contingent_offers", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_contingent_offers_advertiser_id"), ["advertiser_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_contingent_offers_sale_id"), ["sale_id"], unique=False)

    op.create_table(
        "contingent_contracts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("offer_id", sa.Text(), nullable=False),
        sa.Column("sale_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("max_total_micros", sa.BigInteger(), nullable=False),
        sa.Column("value_micros", sa.BigInteger(), nullable=True),
        sa.Column("billed_micros", sa.BigInteger(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("state IN ('active', 'settled')", name=op.f("ck_contingent_contracts_known_state")),
        sa.CheckConstraint("billed_micros <= value_micros", name=op.f("ck_contingent_contracts_billed_within_value")),
        sa.CheckConstraint(
            "billed_micros BETWEEN 0 AND max_total_micros", name=op.f("ck_contingent_contracts_billed_within_total")
        ),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_contingent_contracts_advertiser_id")),
        sa.ForeignKeyConstraint(["offer_id"], ["contingent_offers.id"], name=op.f("fk_contingent_contracts_offer_id")),
        sa.ForeignKeyConstraint(["sale_id"], ["contingent_sales.id"], name=op.f("fk_contingent_contracts_sale_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contingent_contracts")),
        sa.UniqueConstraint("offer_id", name=op.f("uq_contingent_contracts_offer_id")),
    )
    with op.batch_alter_table("contingent_contracts", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_contingent_contracts_advertiser_id"), ["advertiser_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_contingent_contracts_sale_id"), ["sale_id"], unique=False)

    op.create_table(
        "contingent_deliveries",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("set_position", sa.BigInteger(), nullable=False),
        sa.Column("category", sa.Text(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["contract_id"], ["contingent_contracts.id"], name=op.f("fk_contingent_deliveries_contract_id")
        ),
        sa.PrimaryKeyConstraint("contract_id", "set_position", "category", name=op.f("pk_contingent_deliveries")),
    )
