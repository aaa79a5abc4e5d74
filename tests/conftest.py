"""Fixtures that tests in several folders use, and the order in which the tests run."""

import gc
import os

import pytest

from tests.support.store import any_store, database, migrated_file, postgres, store

__all__ = ["any_store", "database", "migrated_file", "postgres", "store"]


def pytest_collection_finish():
    """Or each full collection would walk all that the tests have imported."""
    gc.freeze()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each xdist process gets an equal run of the list. A long test goes first in one of them, or
    it may start last and keep the suite waiting.
    """
    processes = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    run_length = len(items) // processes
    long = [item for item in items if item.get_closest_marker("long")]
    items[:] = [item for item in items if item not in long]
    for process in range(processes):
        items[process * run_length : process * run_length] = long[process::processes]
