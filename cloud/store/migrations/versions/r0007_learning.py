"""What has been learnt about each pack."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "learnings",
        sa.Column("pack_id", NAME, nullable=False),
        sa.Column("registered_hash", NAME, nullable=False),
        sa.Column("base_hash", NAME, nullable=False),
        sa.Column("steers", sa.Boolean(), nullable=False),
        sa.Column("due_ms", sa.BigInteger(), nullable=False),
        sa.Column("due_data_s", sa.Double(), nullable=False),
        sa.Column("newest_ms", sa.BigInteger(), nullable=True),
        sa.Column("samples", sa.BigInteger(), nullable=True),
        sa.Column("learnt_ms", sa.BigInteger(), nullable=True),
        sa.Column("learnt_hash", NAME, nullable=True),
        sa.Column("settings_json", sa.Text(), nullable=True),
        sa.Column("findings_json", sa.Text(), nullable=True),
        sa.Column("history", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["pack_id"], ["packs.id"], name="fk_learnings_pack_id"),
        sa.PrimaryKeyConstraint("pack_id", name="pk_learnings"),
    )
