"""The tables of alerts, their thresholds, and the messages that wait for the webhook."""

from sqlalchemy import BigInteger, Column, Double, ForeignKey, Index, Integer, String, Table, Text

from cloud.store.schema import Name, RowId, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("pack_id", Name, ForeignKey("packs.id")),  # null for the service's own
    Column("kind", Name, nullable=False),
    Column("severity", String(16), nullable=False),
    Column("message", Text, nullable=False),
    Column("value", Double),
    Column("threshold", Double),
    Column("raised_ms", BigInteger, nullable=False),
    Column("resolved_ms", BigInteger, index=True),
    Index(None, "pack_id", "id"),
)

alert_thresholds = Table(
    "alert_thresholds",
    metadata,
    Column("pack_id", Name, ForeignKey("packs.id"), primary_key=True),
    Column("thresholds_json", Text, nullable=False),
)

webhook_outbox = Table(
    "webhook_outbox",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("alert_id", BigInteger, nullable=False, index=True),
    Column("created_ms", BigInteger, nullable=False),
    Column("due_ms", BigInteger, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("body", Text, nullable=False),
)
