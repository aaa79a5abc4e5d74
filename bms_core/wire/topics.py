"""MQTT topics. A pack's identity comes from the topic, which the broker guards, never a payload."""

import re
from enum import StrEnum
from functools import lru_cache

from bms_core.wire.limits import WireError

PREFIX = "cloudbms/v1"
# Safe as a topic level, a client id, an AWS thing name, a certificate name and a file name.
PACK_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
EVERY_UPLINK = f"{PREFIX}/+/up/+"

_PACK_ID = re.compile(PACK_ID_PATTERN)


class Channel(StrEnum):
    """Gateways publish under `up` and the cloud under `down`, so one access rule covers each."""

    TELEMETRY = "up/telemetry"
    RESULT = "up/result"
    STATUS = "up/status"
    ACK = "down/ack"
    COMMAND = "down/command"


def check_pack_id(pack_id: str) -> str:
    if not _PACK_ID.fullmatch(pack_id):
        raise ValueError(
            "a pack id is 1 to 64 letters, digits, '-' or '_', and starts with a letter or digit"
        )
    return pack_id


def topic(pack_id: str, channel: Channel) -> str:
    return f"{PREFIX}/{check_pack_id(pack_id)}/{channel}"


def downlink(pack_id: str) -> str:
    """The filter for everything that the cloud sends to one pack."""
    return f"{PREFIX}/{check_pack_id(pack_id)}/down/+"


@lru_cache(maxsize=2**15)
def parse_topic(name: str) -> tuple[str, Channel]:
    pack_id, _, channel = name.removeprefix(f"{PREFIX}/").partition("/")
    try:
        if name.startswith(f"{PREFIX}/"):
            return check_pack_id(pack_id), Channel(channel)
    except ValueError:
        pass
    raise WireError(f"not one of our topics: {name[:100]!r}")
