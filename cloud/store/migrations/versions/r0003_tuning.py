"""Tuning policies, runs, probation and hindsight paths."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "hindsights",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("data_s", sa.Double(), nullable=False),
        sa.Column("offset_c", sa.Double(), nullable=True),
        sa.Column("likely_offset_c", sa.Double(), nullable=True),
        sa.Column("soc_parting_points", sa.Double(), nullable=True),
        sa.Column("bms_soc_parting_points", sa.Double(), nullable=True),
        sa.Column("anchor_json", sa.Text(), nullable=True),
        sa.Column("path_json", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_hindsights_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", name="pk_hindsights"),
    )
    op.create_table(
        "tuning_runs",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("kind", sa.String(length=16), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("requested", sa.Boolean(), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("claimed_until_ms", sa.BigInteger(), nullable=True),
        sa.Column("finished_ms", sa.BigInteger(), nullable=True),
        sa.Column("data_s", sa.Double(), nullable=True),
        sa.Column("decision", sa.String(length=16), nullable=True),
        sa.Column("cause", NAME, nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("before_json", sa.Text(), nullable=True),
        sa.Column("proposal_json", sa.Text(), nullable=True),
        sa.Column("suggestion", sa.String(length=16), nullable=True),
        sa.Column("reviewer", sa.Text(), nullable=True),
        sa.Column("command_id", NAME, nullable=True),
        sa.Column("evidence_json", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_tuning_runs_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_tuning_runs"),
    )
    op.create_index("ix_tuning_runs_pack_id_id", "tuning_runs", ["pack_id", "id"], unique=False)
    op.create_index("ix_tuning_runs_status", "tuning_runs", ["status"], unique=False)
    op.create_index("ix_tuning_runs_suggestion", "tuning_runs", ["suggestion"], unique=False)
    op.create_table(
        "tuning_states",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("mode", sa.String(length=16), nullable=True),
        sa.Column("r_k_only", sa.Boolean(), nullable=True),
        sa.Column("released_version", sa.BigInteger(), nullable=False),
        sa.Column("due_load_s", sa.Double(), nullable=True),
        sa.Column("due_data_s", sa.Double(), nullable=True),
        sa.Column("undecided_runs", sa.Integer(), nullable=False),
        sa.Column("quiet_runs", sa.Integer(), nullable=False),
        sa.Column("decided_data_s", sa.Double(), nullable=False),
        sa.Column("pushed_data_s", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_tuning_states_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", name="pk_tuning_states"),
    )
    op.create_table(
        "trials",
        sa.Column("command_id", NAME, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=True),
        sa.Column("undoes", NAME, nullable=True),
        sa.Column("data_s", sa.Double(), nullable=False),
        sa.Column("seen_status", sa.String(length=16), nullable=True),
        sa.Column("probation", sa.String(length=16), nullable=False),
        sa.Column("due_load_s", sa.Double(), nullable=True),
        sa.Column("checks", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["command_id"], ["commands.id"], name="fk_trials_command_id"),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_trials_pack_id"),
        sa.PrimaryKeyConstraint("command_id", name="pk_trials"),
    )
    op.create_index("ix_trials_pack_id", "trials", ["pack_id"], unique=False)
    op.create_index("ix_trials_probation", "trials", ["probation"], unique=False)
    op.create_index("ix_trials_seen_status", "trials", ["seen_status"], unique=False)
