"""Where the measured data lies. It is not part of the repository."""

import os
from pathlib import Path


def data_folder() -> Path:
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("CLOUDBMS_DATA", beside))
