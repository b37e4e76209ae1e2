"""Serve bookings"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "notice_keys",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("secret", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notice_keys")),
    )
    op.create_table(
        "seen_notices",
        sa.Column("served_second", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("served_second", "id", name=op.f("pk_seen_notices")),
    )
    op.create_table(
        "creatives",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("width", sa.BigInteger(), nullable=False),
        sa.Column("height", sa.BigInteger(), nullable=False),
        sa.Column("markup", sa.Text(), nullable=True),
        sa.Column("image_url", sa.Text(), nullable=True),
        sa.Column("landing_url", sa.Text(), nullable=False),
        sa.Column("landing_domain", sa.Text(), nullable=False),
        sa.Column("categories", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("retired_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("(markup IS NULL) <> (image_url IS NULL)", name=op.f("ck_creatives_markup_or_image")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_creatives_campaign_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_creatives")),
    )
    with op.batch_alter_table("creatives", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_creatives_campaign_id"), ["campaign_id"], unique=False)

    op.create_table(
        "delivery_plans",
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("objective", sa.Text(), nullable=False),
        sa.Column("landscape", sa.Text(), nullable=False),
        sa.Column("job_id", sa.Text(), nullable=True),
        sa.Column("inputs_mark", sa.Text(), nullable=False),
        sa.Column("next_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("pools", sa.BigInteger(), nullable=False),
        sa.Column("file", sa.LargeBinary(), nullable=True),
        sa.Column("outlooks", sa.JSON(none_as_null=True), nullable=False),
        sa.CheckConstraint("landscape IN ('histogram', 'lognormal')", name=op.f("ck_delivery_plans_known_landscape")),
        sa.CheckConstraint("objective IN ('l2', 'kl')", name=op.f("ck_delivery_plans_known_objective")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_delivery_plans_publisher_id")),
        sa.PrimaryKeyConstraint("publisher_id", name=op.f("pk_delivery_plans")),
    )
    op.create_table(
        "contract_terms",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("count_unknown", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name=op.f("fk_contract_terms_contract_id")),
        sa.PrimaryKeyConstraint("contract_id", name=op.f("pk_contract_terms")),
    )
    op.create_table(
        "auction_wins",
        sa.Column("booking_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.Column("total_cpm", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["booking_id"], ["bookings.id"], name=op.f("fk_auction_wins_booking_id")),
        sa.PrimaryKeyConstraint("booking_id", "day", name=op.f("pk_auction_wins")),
    )
    op.create_table(
        "booking_terms",
        sa.Column("booking_id", sa.Text(), nullable=False),
        sa.Column("priority", sa.Double(), nullable=False),
        sa.Column("target_cpm_micros", sa.BigInteger(), nullable=True),
        sa.Column("deal_id", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["booking_id"], ["bookings.id"], name=op.f("fk_booking_terms_booking_id")),
        sa.PrimaryKeyConstraint("booking_id", name=op.f("pk_booking_terms")),
    )
    op.create_table(
        "reservations",
        sa.Column("booking_id", sa.Text(), nullable=False),
        sa.Column("minute", sa.BigInteger(), nullable=False),
        sa.Column("reserved", sa.BigInteger(), nullable=False),
        sa.Column("noticed", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["booking_id"], ["bookings.id"], name=op.f("fk_reservations_booking_id")),
        sa.PrimaryKeyConstraint("booking_id", "minute", name=op.f("pk_reservations")),
    )
