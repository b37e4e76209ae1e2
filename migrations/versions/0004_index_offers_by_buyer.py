"""An index for the offers that one advertiser has had in a period, which every quote asks for"""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_index(op.f("ix_offers_advertiser_id_period_id"), "offers", ["advertiser_id", "period_id"])
