"""Know whether a publisher has saved floors, give demand a minimum and firmness, and keep posted prices"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_flag("publishers", "floors_saved")
    # A saved floor of 0 cannot be told from none, and the log's prices are the safer reading.
    op.execute("UPDATE publishers SET floors_saved = (default_floor_micros > 0 OR CAST(floor_rules AS TEXT) != '[]')")
    op.execute("UPDATE publishers SET supply_version = supply_version + 1 WHERE supply_version > 0")

    _add_flag("periods", "firm_only")
    _add_flag("demands", "firm")
    op.add_column("demands", sa.Column("min_impressions", sa.BigInteger(), nullable=True))
    op.add_column("bookings", sa.Column("posted_cpm_micros", sa.BigInteger(), nullable=True))


def _add_flag(name: str, column: str) -> None:
    op.add_column(name, sa.Column(column, sa.Boolean(), nullable=True))
    op.execute(f"UPDATE {name} SET {column} = FALSE")
    with op.batch_alter_table(name) as table:
        table.alter_column(column, existing_type=sa.Boolean(), nullable=False)
