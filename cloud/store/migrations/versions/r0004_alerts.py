"""Alerts, their thresholds and the outbox of the webhook."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "webhook_outbox",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("alert_id", sa.BigInteger(), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("due_ms", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_webhook_outbox"),
    )
    op.create_index("ix_webhook_outbox_alert_id", "webhook_outbox", ["alert_id"], unique=False)
    op.create_table(
        "alert_thresholds",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("thresholds_json", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_alert_thresholds_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", name="pk_alert_thresholds"),
    )
    op.create_table(
        "alerts",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("severity", sa.String(length=16), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("threshold", sa.Double(), nullable=True),
        sa.Column("raised_ms", sa.BigInteger(), nullable=False),
        sa.Column("resolved_ms", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_alerts_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_alerts"),
    )
    op.create_index("ix_alerts_pack_id_id", "alerts", ["pack_id", "id"], unique=False)
    op.create_index("ix_alerts_resolved_ms", "alerts", ["resolved_ms"], unique=False)
