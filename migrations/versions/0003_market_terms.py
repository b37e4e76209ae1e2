"""Saved floors, the terms of demand, posted prices, and what is needed to hold publishers to their promises"""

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

    op.add_column("publishers", sa.Column("daily_limit", sa.Double(), nullable=True))
    _add_required("publishers", "periods_kept", sa.BigInteger(), "0")
    _add_required("periods", "penalty_ppm", sa.BigInteger(), "0")
    _add_required("bookings", "withdrawn_impressions", sa.BigInteger(), "0")
    _add_required("bookings", "due_when_cut", sa.BigInteger(), "0")
    for column in "starts_at", "cancelled_at", "cut_at":
        op.add_column("bookings", sa.Column(column, sa.DateTime(timezone=True), nullable=True))
    op.add_column("bookings", sa.Column("short_impressions", sa.BigInteger(), nullable=True))
    op.execute(
        "UPDATE bookings SET cancelled_at = (SELECT closed_at FROM contracts WHERE contracts.id = contract_id) "
        "WHERE state = 'cancelled'"
    )
    op.execute(
        "UPDATE bookings SET short_impressions = 0 "
        "WHERE contract_id IS NOT NULL AND period_id IN (SELECT id FROM periods WHERE settled_at IS NOT NULL)"
    )
    _widen_ledger_kinds()

    _add_required("contingent_sales", "binding", sa.Boolean(), "FALSE")
    _add_required("contingent_sales", "keeps_rivals", sa.Boolean(), "(closed_at IS NULL)")
    op.create_table(
        "contingent_set_aside",
        sa.Column("sale_id", sa.Text(), nullable=False),
        sa.Column("agent", sa.BigInteger(), nullable=False),
        sa.Column("category", sa.Text(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["sale_id"], ["contingent_sales.id"], name=op.f("fk_contingent_set_aside_sale_id")),
        sa.PrimaryKeyConstraint("sale_id", "agent", "category", name=op.f("pk_contingent_set_aside")),
    )


def _widen_ledger_kinds() -> None:
    name = "ledger_transactions"
    with op.batch_alter_table(name) as table:
        table.drop_constraint(op.f(f"ck_{name}_known_kind"), type_="check")
        table.create_check_constraint(
            op.f(f"ck_{name}_known_kind"), "kind IN ('commit', 'close', 'late_delivery', 'penalty')"
        )
    if op.get_bind().dialect.name == "sqlite":  # It replaced the table, and the triggers went with the old one.
        for change in "update", "delete":
            op.execute(
                f"CREATE TRIGGER {name}_no_{change} BEFORE {change} ON {name} "
                f"BEGIN SELECT RAISE(ABORT, '{name} is append-only'); END"
            )


def _add_required(name: str, column: str, kind: sa.Boolean | sa.Text | sa.BigInteger, value: str) -> None:
    op.add_column(name, sa.Column(column, kind, nullable=True))
    op.execute(f"UPDATE {name} SET {column} = {value}")
    with op.batch_alter_table(name) as table:
        table.alter_column(column, existing_type=kind, nullable=False)
