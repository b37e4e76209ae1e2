"""Know whether a publisher has saved floors, give demand a goal, a minimum and firmness, and keep posted prices"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_required("publishers", "floors_saved", sa.Boolean(), "FALSE")
    # A saved floor of 0 cannot be told from none, and the log's prices are the safer reading.
    op.execute("UPDATE publishers SET floors_saved = (default_floor_micros > 0 OR CAST(floor_rules AS TEXT) != '[]')")
    op.execute("UPDATE publishers SET supply_version = supply_version + 1 WHERE supply_version > 0")

    _add_required("periods", "firm_only", sa.Boolean(), "FALSE")
    _add_required("demands", "firm", sa.Boolean(), "FALSE")
    _add_required("demands", "goal", sa.Text(), "'budget'")
    with op.batch_alter_table("demands") as table:
        table.add_column(sa.Column("min_impressions", sa.BigInteger(), nullable=True))
        table.create_check_constraint(op.f("ck_demands_known_goal"), "goal IN ('budget', 'impressions')")
    op.add_column("bookings", sa.Column("posted_cpm_micros", sa.BigInteger(), nullable=True))


def _add_required(name: str, column: str, kind: sa.Boolean | sa.Text, value: str) -> None:
    op.add_column(name, sa.Column(column, kind, nullable=True))
    op.execute(f"UPDATE {name} SET {column} = {value}")
    with op.batch_alter_table(name) as table:
        table.alter_column(column, existing_type=kind, nullable=False)
