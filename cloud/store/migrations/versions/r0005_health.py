"""State of health: used stretches, their measurements and the newest result."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "health_sweeps",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("boot_id", sa.BigInteger(), nullable=False),
        sa.Column("first_device_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_device_ms", sa.BigInteger(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("measured_json", sa.Text(), nullable=True),
        sa.Column("combined_json", sa.Text(), nullable=True),
        sa.Column("curve_json", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_health_sweeps_pack_id"),
        sa.PrimaryKeyConstraint("id", name="pk_health_sweeps"),
    )
    op.create_index(
        "ix_health_sweeps_pack_id_time_ms", "health_sweeps", ["pack_id", "time_ms"], unique=False
    )
    op.create_table(
        "pack_health",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("searched_data_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("soh", sa.Double(), nullable=True),
        sa.Column("soh_sigma", sa.Double(), nullable=True),
        sa.Column("latest_json", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_pack_health_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", name="pk_pack_health"),
    )
