"""Generated requests against our own description, on a store with packs in it.

CLOUDBMS_FUZZ_EXAMPLES sets the effort, and also adds the run on PostgreSQL.
"""

import os
import re
import subprocess
import sys

import pytest

from tests.support.api import MODEL, add_fleet, api_on
from tests.support.service import TOKEN

EXAMPLES = os.environ.get("CLOUDBMS_FUZZ_EXAMPLES")
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "unsupported_method",
    "allow_header_conformance",
)
# Without real ids, nearly every request would stop at a 404.
SETTINGS = """
[phases.coverage]
unexpected-methods = ["PUT"]

[dictionaries.packs]
values = ["pack-1", "hot", "away"]

[parameters]
pack_id = {{ dictionary = "packs", probability = 0.9 }}
model_hash = "{model_hash}"
command_id = "{command_id}"

[[operations]]
include-operation-id = ["approve_run", "dismiss_run"]
parameters = {{ pack_id = "pack-1", run_id = 1 }}
"""


@pytest.mark.timeout(3600 if EXAMPLES else 300)
@pytest.mark.parametrize(
    "database", ["sqlite", "postgresql"] if EXAMPLES else ["sqlite"], indirect=True
)
@pytest.mark.long
def test_no_generated_request_gets_a_5xx_or_an_undescribed_answer(any_store, tmp_path):
    add_fleet(any_store)
    with api_on(any_store) as api:
        command_id = api.post("packs/hot/commands", json={"r_k": 1}).json()["id"]
        settings = SETTINGS.format(model_hash=MODEL.hash, command_id=command_id)
        (tmp_path / "schemathesis.toml").write_text(settings)
        words = [
            *("run", f"{api.url}/openapi.json", "--header", f"Authorization: Bearer {TOKEN}"),
            *("--checks", ",".join(CHECKS), "--max-examples", EXAMPLES or "5"),
            *("--generation-deterministic", "--suppress-health-check=all", "--no-color"),
            *([] if EXAMPLES else ["--phases=examples,coverage,fuzzing"]),
        ]
        run = subprocess.run(
            [sys.executable, "-m", "schemathesis.cli", *words],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        print(run.stdout, run.stderr)
        assert run.returncode == 0
        answered = re.findall(r'operation="(\w+)",status="2\d\d"', api.get("/metrics").text)
    assert {"get_telemetry", "start_run", "change_thresholds", "create_token"} <= set(answered)
