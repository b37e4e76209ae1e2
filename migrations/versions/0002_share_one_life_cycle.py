"""Give contingent offers and contracts the columns of the one life cycle, and count their delivery by day"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Stored forecasts and delivery plans were made by rules that have since been corrected.
    op.execute("UPDATE publishers SET supply_version = supply_version + 1 WHERE supply_version > 0")

    _add_reference("contingent_offers", "period_id", "periods", source=("contingent_sales", "sale_id"))
    op.create_index("ix_contingent_offers_period_id", "contingent_offers", ["period_id"])
    op.create_index("ix_contingent_offers_state_expires_at", "contingent_offers", ["state", "expires_at"])

    _add_reference("contingent_contracts", "period_id", "periods", source=("contingent_offers", "offer_id"))
    _add_reference("contingent_contracts", "campaign_id", "campaigns", source=("contingent_offers", "offer_id"))
    op.create_index("ix_contingent_contracts_period_id", "contingent_contracts", ["period_id"])
    with op.batch_alter_table("contingent_contracts") as table:
        table.add_column(sa.Column("cancellation_reason", sa.Text(), nullable=True))
        table.add_column(sa.Column("billed_on", sa.JSON(none_as_null=True), nullable=True))
        known_state = op.f("ck_contingent_contracts_known_state")
        table.drop_constraint(known_state, type_="check")
        table.create_check_constraint(known_state, "state IN ('active', 'cancelled', 'settled')")

    op.create_table(
        "contingent_days",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["contract_id"], ["contingent_contracts.id"], name=op.f("fk_contingent_days_contract_id")
        ),
        sa.PrimaryKeyConstraint("contract_id", "day", name=op.f("pk_contingent_days")),
    )


def _add_reference(name: str, column: str, referred: str, source: tuple[str, str]) -> None:
    """Add a required column, copied from the row of the table `source[0]` that the column `source[1]` names."""
    op.add_column(name, sa.Column(column, sa.Text(), nullable=True))
    op.execute(f"UPDATE {name} SET {column} = (SELECT s.{column} FROM {source[0]} s WHERE s.id = {name}.{source[1]})")
    with op.batch_alter_table(name) as table:
        table.alter_column(column, existing_type=sa.Text(), nullable=False)
        table.create_foreign_key(op.f(f"fk_{name}_{column}"), referred, [column], ["id"])
