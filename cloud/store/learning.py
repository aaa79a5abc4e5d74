"""What has been learnt about each pack, and all that the learner needs once samples expire."""

from sqlalchemy import BigInteger, Boolean, Column, Double, ForeignKey, LargeBinary, Table, Text

from cloud.store.schema import Name, metadata

learnings = Table(
    "learnings",
    metadata,
    Column("pack_id", Name, ForeignKey("packs.id"), primary_key=True),
    Column("registered_hash", Name, nullable=False),  # the pack's model when last looked at
    Column("base_hash", Name, nullable=False),  # the model that learning starts from
    # True if no tester measured the registered model, so that the learner chooses the settings.
    Column("steers", Boolean, nullable=False),
    # The next run waits for both: a time on the pack's timeline, and its total of telemetry.
    Column("due_ms", BigInteger, nullable=False),
    Column("due_data_s", Double, nullable=False),
    # The pack's newest sample and its count of samples at the last run, to notice a late backlog.
    Column("newest_ms", BigInteger),
    Column("samples", BigInteger),
    Column("learnt_ms", BigInteger),
    Column("learnt_hash", Name),
    Column("settings_json", Text),
    Column("findings_json", Text),
    # Last, because SQLite reads through a large value to reach any column after it.
    Column("history", LargeBinary),
)
