"""Create the exchange"""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("credit_limit_micros", sa.BigInteger(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("role IN ('admin', 'publisher', 'advertiser')", name=op.f("ck_accounts_known_role")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounts")),
    )
    op.create_index("ix_accounts_role", "accounts", ["role"])

    op.create_table(
        "currency",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.CheckConstraint("id = 1", name=op.f("ck_currency_one_row")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_currency")),
    )
    op.create_table(
        "heartbeats",
        sa.Column("worker_id", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("worker_id", name=op.f("pk_heartbeats")),
    )
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=True),
        sa.Column("arguments", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("step", sa.Text(), nullable=False),
        sa.Column("result", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("error", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("state IN ('queued', 'running', 'succeeded', 'failed')", name=op.f("ck_jobs_known_state")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_jobs")),
    )
    op.create_index("ix_jobs_account_id", "jobs", ["account_id"])
    op.create_index("ix_jobs_state", "jobs", ["state"])

    op.create_table(
        "notice_keys",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("secret", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notice_keys")),
    )
    op.create_table(
        "periods",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("starts_on", sa.Date(), nullable=False),
        sa.Column("ends_on", sa.Date(), nullable=False),
        sa.Column("time_zone", sa.Text(), nullable=False),
        sa.Column("mode", sa.Text(), nullable=False),
        sa.Column("replay", sa.Boolean(), nullable=False),
        sa.Column("tick_micros", sa.BigInteger(), nullable=False),
        sa.Column("fee_ppm", sa.BigInteger(), nullable=False),
        sa.Column("offer_lifetime_seconds", sa.BigInteger(), nullable=False),
        sa.Column("max_goods", sa.BigInteger(), nullable=False),
        sa.Column("pinned_goods", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("schedule", sa.Text(), nullable=True),
        sa.Column("next_clearing_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("rate_card_version", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("settled_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("mode IN ('periodic', 'continuous')", name=op.f("ck_periods_known_mode")),
        sa.CheckConstraint("starts_on <= ends_on", name=op.f("ck_periods_ordered_days")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_periods")),
    )
    op.create_index("ix_periods_next_clearing_at", "periods", ["next_clearing_at"])

    op.create_table(
        "seen_notices",
        sa.Column("served_second", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("served_second", "id", name=op.f("pk_seen_notices")),
    )
    op.create_table(
        "stock_version",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("id = 1", name=op.f("ck_stock_version_one_row")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_stock_version")),
    )
    op.create_table(
        "admin_actions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("admin_id", sa.Text(), nullable=True),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject_id", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["admin_id"], ["accounts.id"], name=op.f("fk_admin_actions_admin_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_admin_actions")),
    )
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("from_settings", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_api_keys_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("digest", name=op.f("uq_api_keys_digest")),
    )
    op.create_index("ix_api_keys_account_id", "api_keys", ["account_id"])

    op.create_table(
        "campaigns",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("stated_rho", sa.Double(), nullable=True),
        sa.Column("stated_items", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("utility", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_campaigns_advertiser_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_campaigns")),
    )
    op.create_index("ix_campaigns_advertiser_id", "campaigns", ["advertiser_id"])

    op.create_table(
        "clearings",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("dry_run", sa.Boolean(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("rate_card_version", sa.BigInteger(), nullable=True),
        sa.Column("summary", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("goods", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("market_gzip", sa.LargeBinary(), nullable=False),
        sa.Column("result_gzip", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("outcome IN ('cleared', 'no_demand', 'no_supply')", name=op.f("ck_clearings_known_outcome")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_clearings_period_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_clearings")),
    )
    op.create_index("ix_clearings_period_id", "clearings", ["period_id"])

    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_events_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_events")),
        sa.UniqueConstraint("account_id", "number", name=op.f("uq_events_account_id_number")),
    )
    op.create_table(
        "idempotency_records",
        sa.Column("account_id", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("request_digest", sa.Text(), nullable=False),
        sa.Column("status", sa.BigInteger(), nullable=False),
        sa.Column("answer", sa.LargeBinary(), nullable=False),
        sa.Column("sealed", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_idempotency_records_account_id")),
        sa.PrimaryKeyConstraint("account_id", "key", name=op.f("pk_idempotency_records")),
    )
    op.create_index("ix_idempotency_records_created_at", "idempotency_records", ["created_at"])

    op.create_table(
        "ledger_transactions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("kind IN ('commit', 'close')", name=op.f("ck_ledger_transactions_known_kind")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_ledger_transactions_period_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ledger_transactions")),
        sa.UniqueConstraint("contract_id", "kind", name=op.f("uq_ledger_transactions_contract_id_kind")),
    )
    op.create_index("ix_ledger_transactions_period_id", "ledger_transactions", ["period_id"])

    op.create_table(
        "publishers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("default_floor_micros", sa.BigInteger(), nullable=False),
        sa.Column("floor_rules", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("confidence", sa.Double(), nullable=False),
        sa.Column("max_lots", sa.BigInteger(), nullable=True),
        sa.Column("log_options", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("supply_version", sa.BigInteger(), nullable=False),
        sa.Column("claims_version", sa.BigInteger(), nullable=False),
        sa.Column("reviewed_version", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["id"], ["accounts.id"], name=op.f("fk_publishers_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_publishers")),
    )
    op.create_table(
        "console_sessions",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("message", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"], name=op.f("fk_console_sessions_key_id")),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_console_sessions")),
    )
    op.create_index("ix_console_sessions_expires_at", "console_sessions", ["expires_at"])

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
    op.create_index("ix_contingent_sales_period_id", "contingent_sales", ["period_id"])
    op.create_index("ix_contingent_sales_publisher_id", "contingent_sales", ["publisher_id"])
    op.create_index("ix_contingent_sales_state", "contingent_sales", ["state"])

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
    op.create_index("ix_creatives_campaign_id", "creatives", ["campaign_id"])

    op.create_table(
        "declarations",
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("lots", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_declarations_period_id")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_declarations_publisher_id")),
        sa.PrimaryKeyConstraint("period_id", "publisher_id", name=op.f("pk_declarations")),
    )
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
        "demands",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("lines", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("stated_items", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("budget_micros", sa.BigInteger(), nullable=False),
        sa.Column("max_cpm_micros", sa.BigInteger(), nullable=True),
        sa.Column("rate_card_version", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "state IN ('open', 'replaced', 'withdrawn', 'answered', 'purchased')", name=op.f("ck_demands_known_state")
        ),
        sa.CheckConstraint("budget_micros > 0", name=op.f("ck_demands_positive_budget")),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_demands_advertiser_id")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_demands_campaign_id")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_demands_period_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_demands")),
    )
    op.create_index("ix_demands_advertiser_id", "demands", ["advertiser_id"])
    op.create_index("ix_demands_campaign_id", "demands", ["campaign_id"])
    op.create_index("ix_demands_period_id_state", "demands", ["period_id", "state"])
    op.create_index(
        "one_open_demand",
        "demands",
        ["campaign_id", "period_id"],
        unique=True,
        sqlite_where=sa.text("state = 'open'"),
        postgresql_where=sa.text("state = 'open'"),
    )

    op.create_table(
        "inventories",
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("supply_version", sa.BigInteger(), nullable=False),
        sa.Column("goods_digest", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_inventories_period_id")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_inventories_publisher_id")),
        sa.PrimaryKeyConstraint("period_id", "publisher_id", name=op.f("pk_inventories")),
    )
    op.create_table(
        "ledger_entries",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("transaction_id", sa.Text(), nullable=False),
        sa.Column("book", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Text(), nullable=True),
        sa.Column("amount_micros", sa.BigInteger(), nullable=False),
        sa.CheckConstraint(
            "(account_id IS NULL) = (book IN ('escrow', 'fees'))", name=op.f("ck_ledger_entries_owned_books")
        ),
        sa.CheckConstraint(
            "book IN ('advertiser', 'escrow', 'publisher', 'fees')", name=op.f("ck_ledger_entries_known_book")
        ),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_ledger_entries_account_id")),
        sa.ForeignKeyConstraint(
            ["transaction_id"], ["ledger_transactions.id"], name=op.f("fk_ledger_entries_transaction_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_ledger_entries")),
    )
    op.create_index("ix_ledger_entries_account_id", "ledger_entries", ["account_id"])
    op.create_index("ix_ledger_entries_transaction_id", "ledger_entries", ["transaction_id"])

    op.create_table(
        "logs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("file_digest", sa.Text(), nullable=False),
        sa.Column("summary", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("coverage", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("counts", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("withdrawn_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_logs_publisher_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_logs")),
    )
    op.create_index("ix_logs_publisher_id", "logs", ["publisher_id"])

    op.create_table(
        "observations",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("lines", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("source IN ('demand', 'purchase', 'what_if')", name=op.f("ck_observations_known_source")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_observations_campaign_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_observations")),
    )
    op.create_index("ix_observations_campaign_id", "observations", ["campaign_id"])

    op.create_table(
        "rate_cards",
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("version", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("clearing_id", sa.Text(), nullable=False),
        sa.Column("goods", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("published_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["clearing_id"], ["clearings.id"], name=op.f("fk_rate_cards_clearing_id")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_rate_cards_period_id")),
        sa.PrimaryKeyConstraint("period_id", "version", name=op.f("pk_rate_cards")),
        sa.UniqueConstraint("clearing_id", name=op.f("uq_rate_cards_clearing_id")),
    )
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
    op.create_index("ix_contingent_valuations_advertiser_id", "contingent_valuations", ["advertiser_id"])

    op.create_table(
        "offers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("demand_id", sa.Text(), nullable=False),
        sa.Column("clearing_id", sa.Text(), nullable=True),
        sa.Column("rate_card_version", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("lines", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("left_out", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("budget_micros", sa.BigInteger(), nullable=False),
        sa.Column("total_micros", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "state IN ('open', 'accepted', 'declined', 'expired', 'unfilled')", name=op.f("ck_offers_known_state")
        ),
        sa.CheckConstraint("total_micros BETWEEN 0 AND budget_micros", name=op.f("ck_offers_within_budget")),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_offers_advertiser_id")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_offers_campaign_id")),
        sa.ForeignKeyConstraint(["clearing_id"], ["clearings.id"], name=op.f("fk_offers_clearing_id")),
        sa.ForeignKeyConstraint(["demand_id"], ["demands.id"], name=op.f("fk_offers_demand_id")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_offers_period_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_offers")),
        sa.UniqueConstraint("demand_id", name=op.f("uq_offers_demand_id")),
    )
    op.create_index("ix_offers_advertiser_id", "offers", ["advertiser_id"])
    op.create_index("ix_offers_period_id", "offers", ["period_id"])
    op.create_index("ix_offers_state_expires_at", "offers", ["state", "expires_at"])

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
    op.create_index("ix_contingent_offers_advertiser_id", "contingent_offers", ["advertiser_id"])
    op.create_index("ix_contingent_offers_sale_id", "contingent_offers", ["sale_id"])

    op.create_table(
        "contracts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("offer_id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("advertiser_id", sa.Text(), nullable=False),
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("total_micros", sa.BigInteger(), nullable=False),
        sa.Column("billed_micros", sa.BigInteger(), nullable=True),
        sa.Column("cancellation_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("state IN ('active', 'cancelled', 'settled')", name=op.f("ck_contracts_known_state")),
        sa.CheckConstraint("billed_micros BETWEEN 0 AND total_micros", name=op.f("ck_contracts_billed_within_total")),
        sa.ForeignKeyConstraint(["advertiser_id"], ["accounts.id"], name=op.f("fk_contracts_advertiser_id")),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name=op.f("fk_contracts_campaign_id")),
        sa.ForeignKeyConstraint(["offer_id"], ["offers.id"], name=op.f("fk_contracts_offer_id")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_contracts_period_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contracts")),
        sa.UniqueConstraint("offer_id", name=op.f("uq_contracts_offer_id")),
    )
    op.create_index("ix_contracts_advertiser_id", "contracts", ["advertiser_id"])
    op.create_index("ix_contracts_period_id", "contracts", ["period_id"])

    op.create_table(
        "bookings",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("period_id", sa.Text(), nullable=False),
        sa.Column("publisher_id", sa.Text(), nullable=False),
        sa.Column("offer_id", sa.Text(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("targeting", sa.Text(), nullable=False),
        sa.Column("impressions", sa.BigInteger(), nullable=False),
        sa.Column("cpm_micros", sa.BigInteger(), nullable=False),
        sa.Column("starts_on", sa.Date(), nullable=False),
        sa.Column("at_risk_impressions", sa.BigInteger(), nullable=False),
        sa.CheckConstraint(
            "(contract_id IS NULL) = (state IN ('held', 'released'))", name=op.f("ck_bookings_contract_once_booked")
        ),
        sa.CheckConstraint(
            "state IN ('held', 'booked', 'settled', 'released', 'cancelled')", name=op.f("ck_bookings_known_state")
        ),
        sa.CheckConstraint("impressions > 0 AND cpm_micros > 0", name=op.f("ck_bookings_positive")),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name=op.f("fk_bookings_contract_id")),
        sa.ForeignKeyConstraint(["offer_id"], ["offers.id"], name=op.f("fk_bookings_offer_id")),
        sa.ForeignKeyConstraint(["period_id"], ["periods.id"], name=op.f("fk_bookings_period_id")),
        sa.ForeignKeyConstraint(["publisher_id"], ["publishers.id"], name=op.f("fk_bookings_publisher_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bookings")),
    )
    op.create_index(
        "bookings_at_risk",
        "bookings",
        ["publisher_id"],
        sqlite_where=sa.text("at_risk_impressions > 0"),
        postgresql_where=sa.text("at_risk_impressions > 0"),
    )
    op.create_index("ix_bookings_contract_id", "bookings", ["contract_id"])
    op.create_index("ix_bookings_offer_id", "bookings", ["offer_id"])
    op.create_index("ix_bookings_period_id", "bookings", ["period_id"])
    op.create_index("ix_bookings_publisher_id_period_id", "bookings", ["publisher_id", "period_id"])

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
    op.create_index("ix_contingent_contracts_advertiser_id", "contingent_contracts", ["advertiser_id"])
    op.create_index("ix_contingent_contracts_sale_id", "contingent_contracts", ["sale_id"])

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
    op.create_table(
        "deliveries",
        sa.Column("booking_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("reported", sa.BigInteger(), nullable=False),
        sa.Column("counted", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("reported >= 0 AND counted >= 0", name=op.f("ck_deliveries_not_negative")),
        sa.ForeignKeyConstraint(["booking_id"], ["bookings.id"], name=op.f("fk_deliveries_booking_id")),
        sa.PrimaryKeyConstraint("booking_id", "day", name=op.f("pk_deliveries")),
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

    op.execute("INSERT INTO stock_version (id, version) VALUES (1, 0)")
    _make_append_only("ledger_transactions", "ledger_entries", "admin_actions")


def _make_append_only(*tables: str) -> None:
    if op.get_bind().dialect.name == "sqlite":
        for table in tables:
            for change in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
                )
        return
    op.execute(
        "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
    )
    for table in tables:
        op.execute(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
