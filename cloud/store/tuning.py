"""The tuning worker's tables. `load_s` and `data_s` refer to a pack's running totals."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    String,
    Table,
    Text,
)

from cloud.store.schema import Name, RowId, metadata

tuning_states = Table(
    "tuning_states",
    metadata,
    Column("pack_id", Name, ForeignKey("packs.id"), primary_key=True),
    Column("mode", String(16)),
    Column("r_k_only", Boolean),
    Column("released_version", BigInteger, nullable=False),
    Column("due_load_s", Double),
    Column("due_data_s", Double),
    Column("undecided_runs", Integer, nullable=False),
    Column("quiet_runs", Integer, nullable=False),
    Column("decided_data_s", Double, nullable=False),
    Column("pushed_data_s", Double),
)

tuning_runs = Table(
    "tuning_runs",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("pack_id", Name, ForeignKey("packs.id"), nullable=False),
    Column("kind", String(16), nullable=False),
    Column("status", String(16), nullable=False, index=True),
    Column("author", Text, nullable=False),
    Column("requested", Boolean, nullable=False),
    Column("created_ms", BigInteger, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("claimed_until_ms", BigInteger),
    Column("finished_ms", BigInteger),
    Column("data_s", Double),
    Column("decision", String(16)),
    Column("cause", Name),
    Column("reason", Text),
    Column("before_json", Text),
    Column("proposal_json", Text),
    Column("suggestion", String(16), index=True),
    Column("reviewer", Text),
    Column("command_id", Name),
    Column("evidence_json", Text),
    Index(None, "pack_id", "id"),
)

# What the worker knows about a command, beyond the command's own row.
trials = Table(
    "trials",
    metadata,
    Column("command_id", Name, ForeignKey("commands.id"), primary_key=True),
    Column("pack_id", Name, ForeignKey("packs.id"), nullable=False, index=True),
    Column("run_id", BigInteger),
    Column("undoes", Name),
    Column("data_s", Double, nullable=False),
    # The command's status when the worker last acted on it; null once nothing more can follow.
    Column("seen_status", String(16), index=True),
    Column("probation", String(16), nullable=False, index=True),
    Column("due_load_s", Double),
    Column("checks", Integer, nullable=False),
)

hindsights = Table(
    "hindsights",
    metadata,
    Column("pack_id", Name, ForeignKey("packs.id"), primary_key=True),
    Column("data_s", Double, nullable=False),
    Column("offset_c", Double),
    Column("likely_offset_c", Double),
    Column("soc_parting_points", Double),
    Column("bms_soc_parting_points", Double),
    Column("anchor_json", Text),
    Column("path_json", Text, nullable=False),
)
