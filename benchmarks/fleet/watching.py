"""An operator who looks at the fleet, plots a month and sets R_k, again and again."""

import itertools
import threading
import time
from collections import defaultdict
from typing import Any

import httpx

from bms_core.wire.messages import CommandStatus

_ROUND_S = 1.0
_POLL_S = 0.02
_PATIENCE_S = 30


def operate(
    url: str, token: str, pack_ids: list[str], past_samples: int, days: int, done: threading.Event
) -> dict[str, list[float]]:
    """Give the times that each action took. The first of `pack_ids` has the long past."""
    times_s = defaultdict(list)
    headers = {"Authorization": f"Bearer {token}"}
    with httpx.Client(
        base_url=f"{url}/api/v1", headers=headers, timeout=_PATIENCE_S, trust_env=False
    ) as client:

        def get(action: str, path: str, **query: int) -> Any:
            start_s = time.monotonic()
            response = client.get(path, params=query).raise_for_status()
            times_s[action].append(time.monotonic() - start_s)
            return response.json()

        for pack_id in itertools.cycle(pack_ids):
            next_s = time.monotonic() + _ROUND_S
            assert get("fleet", "/packs", limit=100)["total"] == len(pack_ids)
            plots = f"/packs/{pack_ids[0]}/telemetry"
            assert sum(get("month", plots, last_s=days * 86_400)["samples"]) > 0.98 * past_samples
            assert sum(get("hour", plots, last_s=3600)["samples"]) > 0
            times_s["command"].append(_command_s(client, pack_id))
            if done.wait(max(0, next_s - time.monotonic())):
                break
    return times_s


def _command_s(client: httpx.Client, pack_id: str) -> float:
    start_s = time.monotonic()
    path = f"/packs/{pack_id}/commands"
    command = client.post(path, json={"r_k": 10}).raise_for_status().json()
    while command["status"] != CommandStatus.APPLIED and time.monotonic() < start_s + _PATIENCE_S:
        time.sleep(_POLL_S)
        command = client.get(f"{path}/{command['id']}").raise_for_status().json()
    return time.monotonic() - start_s
