"""Outside parts that tests need: skipped when absent on a desk, a failure in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def need_program(name, *folders):
    """The path of a program on PATH, in sbin or in one of `folders`."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def need_data(name=""):
    """A file or folder of the measured data."""
    path = Path(os.environ.get("CLOUDBMS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        missing(f"no measured data at {path}; set CLOUDBMS_DATA")
    return path
