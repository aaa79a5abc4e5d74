"""What a message says about its pack's present state. Messages come late, twice and out of order.

These functions change a `Pack` in memory; `intake` writes it back.
"""

import json
from collections.abc import Sequence

from bms_core.wire.messages import InForce, Status
from cloud.store.packs import Pack, StatusSummary

# A pack is online until this many of its own reporting intervals have passed without a word.
_MISSED_INTERVALS = 2.5
_MAX_INTERVAL_S = 24 * 3600
# A message may be overtaken by others for this long.
REORDER_MS = 10_000
_RISING = ("frames", "connections")


def hear(pack: Pack, received_ms: int, interval_s: float, offline_after_s: float) -> None:
    patience_s = max(offline_after_s, _MISSED_INTERVALS * min(interval_s, _MAX_INTERVAL_S))
    pack.last_seen_ms = max(pack.last_seen_ms or 0, received_ms)
    pack.online_until_ms = max(pack.online_until_ms, received_ms + round(patience_s * 1000))


def take_status(pack: Pack, status: Status, received_ms: int, offline_after_s: float) -> bool:
    """Say whether the status was news of a running gateway."""
    known = pack.status
    if not status.online:
        # The broker may send the will of a dead connection after the gateway has restarted.
        if known is None or status.session in (None, known.session):
            pack.online_until_ms = 0
        return False
    if known is not None and _is_stale(status, known, received_ms - (pack.status_ms or 0)):
        return False
    hear(pack, received_ms, status.interval_s or 0, offline_after_s)
    pack.status, pack.status_ms = status, received_ms
    pack.status_json = status.model_dump_json(exclude_none=True)
    pack.status_summary = StatusSummary.model_validate_json(pack.status_json)
    take_alarms(pack, status.alarms)
    _update_r_k(pack)
    return True


def take_alarms(pack: Pack, alarms: Sequence[str]) -> None:
    pack.alarms_json = json.dumps(alarms) if alarms else None


def take_in_force(pack: Pack, in_force: InForce, received_ms: int, may_fall: bool) -> bool:
    """Say whether the settings were news. Their version falls only when the device reboots."""
    pack.highest_version = max(pack.highest_version, in_force.version)
    text = in_force.model_dump_json()
    fell = in_force.version < (pack.in_force_version or 0)
    if text == pack.in_force_json or (fell and not may_fall):
        return False
    pack.in_force, pack.in_force_json, pack.in_force_ms = in_force, text, received_ms
    pack.in_force_version = in_force.version
    _update_r_k(pack)
    return True


def _update_r_k(pack: Pack) -> None:
    """Settings always hold an R_k, but it means nothing to a method that has none."""
    pack.r_k = pack.in_force.settings.r_k if pack.in_force and pack.has_r_k else None


def _is_stale(status: Status, known: Status, since_known_ms: int) -> bool:
    if status.session != known.session or None in (status.sent_unix_s, known.sent_unix_s):
        return False
    # A counter never falls within a run, however long the broker has kept the status.
    if any(status.counters.get(name, 0) < known.counters.get(name, 0) for name in _RISING):
        return True
    # An equal one is the broker's retained copy. An earlier one was overtaken, unless that was
    # too long ago, in which case the gateway's clock has stepped back.
    earlier = (status.sent_unix_s or 0) < (known.sent_unix_s or 0)
    return status == known or (earlier and since_known_ms < REORDER_MS)
