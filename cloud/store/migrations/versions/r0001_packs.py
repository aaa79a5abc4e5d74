"""Packs, models, telemetry, commands, events, leases and counters."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "batches",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("stretch_id", sa.BigInteger(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("received_ms", sa.BigInteger(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_batches"),
    )
    op.create_index(
        "ix_batches_stretch_id_last_ms_first_ms_received_ms",
        "batches",
        ["stretch_id", "last_ms", "first_ms", "received_ms"],
        unique=False,
    )
    op.create_table(
        "counters",
        sa.Column("name", NAME, nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_counters"),
    )
    op.create_table(
        "leases",
        sa.Column("name", sa.String(length=200), nullable=False),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("until_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_leases"),
    )
    op.create_table(
        "models",
        sa.Column("hash", sa.String(length=8), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("hash", name="pk_models"),
    )
    op.create_table(
        "packs",
        sa.Column("id", NAME, nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("model_hash", sa.String(length=8), nullable=True),
        sa.Column("model_capacity_ah", sa.Double(), nullable=True),
        sa.Column("last_seen_ms", sa.BigInteger(), nullable=True),
        sa.Column("online_until_ms", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("status_json", sa.Text(), nullable=True),
        sa.Column("status_ms", sa.BigInteger(), nullable=True),
        sa.Column("in_force_json", sa.Text(), nullable=True),
        sa.Column("in_force_version", sa.BigInteger(), nullable=True),
        sa.Column("in_force_ms", sa.BigInteger(), nullable=True),
        sa.Column("r_k", sa.Double(), nullable=True),
        sa.Column("highest_version", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("applied_version", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("newest_ms", sa.BigInteger(), nullable=True),
        sa.Column("current_a", sa.Double(), nullable=True),
        sa.Column("voltage_v", sa.Double(), nullable=True),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("soc", sa.Double(), nullable=True),
        sa.Column("soc_sigma", sa.Double(), nullable=True),
        sa.Column("bms_soc", sa.Double(), nullable=True),
        sa.Column("alarms_json", sa.Text(), nullable=True),
        sa.Column("cells_json", sa.Text(), nullable=True),
        sa.Column("cells_ms", sa.BigInteger(), nullable=True),
        sa.Column("samples", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("batches", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("duplicates", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("malformed", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("data_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("load_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("rest_s", sa.Double(), nullable=True),
        sa.Column("held_json", sa.Text(), server_default="{}", nullable=False),
        sa.Column("stretch_id", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["model_hash"], ["models.hash"], name="fk_packs_model_hash"),
        sa.PrimaryKeyConstraint("id", name="pk_packs"),
    )
    op.create_table(
        "commands",
        sa.Column("id", NAME, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("origin", NAME, nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("deadline_ms", sa.BigInteger(), nullable=False),
        sa.Column("settings_json", sa.Text(), nullable=False),
        sa.Column("restart_json", sa.Text(), nullable=True),
        sa.Column("model_hash", sa.String(length=8), nullable=True),
        sa.Column("previous_json", sa.Text(), nullable=True),
        sa.Column("previous_model_hash", sa.String(length=8), nullable=True),
        sa.Column("sends", sa.Integer(), server_default="0", nullable=False),
        sa.Column("sent_ms", sa.BigInteger(), nullable=True),
        sa.Column("due_ms", sa.BigInteger(), nullable=True),
        sa.Column("delivered_ms", sa.BigInteger(), nullable=True),
        sa.Column("finished_ms", sa.BigInteger(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("in_force_json", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["model_hash"], ["models.hash"], name="fk_commands_model_hash"),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_commands_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_commands"),
        sa.UniqueConstraint("pack_id", "version", name="uq_commands_pack_id_version"),
    )
    op.create_index("ix_commands_due_ms", "commands", ["due_ms"], unique=False)
    op.create_table(
        "events",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("pack_id", NAME, nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", NAME, nullable=False),
        sa.Column("detail_json", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_events_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
    )
    op.create_index("ix_events_pack_id_id", "events", ["pack_id", "id"], unique=False)
    op.create_table(
        "gaps",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("stream", sa.BigInteger(), nullable=False),
        sa.Column("first_seq", sa.BigInteger(), nullable=False),
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=True),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("reported_ms", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_gaps_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", "stream", "first_seq", name="pk_gaps"),
    )
    op.create_table(
        "streams",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("stream", sa.BigInteger(), nullable=False),
        sa.Column("held_json", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_streams_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", "stream", name="pk_streams"),
    )
    op.create_table(
        "stretches",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("stream", sa.BigInteger(), nullable=False),
        sa.Column("boot_id", sa.BigInteger(), nullable=False),
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("anchor_ms", sa.BigInteger(), nullable=False),
        sa.Column("anchor_unix_ms", sa.BigInteger(), nullable=False),
        sa.Column("drift", sa.Double(), nullable=False),
        sa.Column("trusted", sa.Boolean(), nullable=False),
        sa.Column("settings_version", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_stretches_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_stretches"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_stretches_pack_id", "stretches", ["pack_id"], unique=False)
    op.create_table(
        "chunks",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("stretch_id", sa.BigInteger(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("snapshots", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["stretch_id"], ["stretches.id"], name="fk_chunks_stretch_id"),
        sa.PrimaryKeyConstraint("id", name="pk_chunks"),
    )
    op.create_index(
        "ix_chunks_stretch_id_last_ms_first_ms",
        "chunks",
        ["stretch_id", "last_ms", "first_ms"],
        unique=False,
    )
    op.create_table(
        "rollups",
        sa.Column("stretch_id", sa.BigInteger(), nullable=False),
        sa.Column("width_ms", sa.BigInteger(), nullable=False),
        sa.Column("page", sa.BigInteger(), nullable=False),
        sa.Column("buckets", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["stretch_id"], ["stretches.id"], name="fk_rollups_stretch_id"),
        sa.PrimaryKeyConstraint("stretch_id", "width_ms", "page", name="pk_rollups"),
    )
    op.create_table(
        "settings_marks",
        sa.Column("stretch_id", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("model_hash", sa.String(length=8), nullable=False),
        sa.Column("settings_json", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["stretch_id"], ["stretches.id"], name="fk_settings_marks_stretch_id"
        ),
        sa.PrimaryKeyConstraint("stretch_id", "version", name="pk_settings_marks"),
    )
