"""The bounds that every message keeps to, and the error for one that does not."""

# AWS IoT Core's 128 KB, less room for the topic and the MQTT header.
MAX_PAYLOAD_BYTES = 120_000
MAX_BATCH_SAMPLES = 3000
MAX_EXTRAS_BYTES = 64_000


class WireError(ValueError):
    """A message that is malformed, too large or of an unknown version. Count it and go on."""


def check_size(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise WireError(f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}")
    return payload
