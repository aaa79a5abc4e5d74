"""Fixtures that tests in several folders use."""

from tests.support.store import any_store, database, migrated_file, postgres, store

__all__ = ["any_store", "database", "migrated_file", "postgres", "store"]
