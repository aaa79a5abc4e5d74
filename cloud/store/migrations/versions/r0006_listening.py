"""Whether ingest is connected, and alerts that are about the service and no pack."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    listening = op.create_table(
        "listening",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("since_ms", sa.BigInteger(), nullable=False),
        sa.Column("until_ms", sa.BigInteger(), nullable=False),
        sa.Column("trouble", sa.Text(), nullable=False),
        sa.Column("trouble_until_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_listening"),
    )
    never = {"id": 1, "since_ms": 0, "until_ms": 0, "trouble": "", "trouble_until_ms": 0}
    op.bulk_insert(listening, [never])
    with op.batch_alter_table("alerts") as alerts:
        alerts.alter_column("pack_id", existing_type=NAME, nullable=True)
