"""The operator token that the service starts with, and the link that signs a browser in."""

import re
from urllib.parse import quote

from pydantic import SecretStr

from bms_core.errors import InputError
from cloud.store.tokens import new_secret

_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def operator_token(given: SecretStr | None) -> SecretStr:
    """The given token, or else a new one. Neither is stored, so each ends with the service."""
    secret = given.get_secret_value().strip() if given else ""
    if not re.fullmatch(r"[ -~]{0,1000}", secret):
        raise InputError("BMS_CLOUD_TOKEN must be at most 1000 printable ASCII characters")
    return SecretStr(secret or new_secret())


def sign_in_link(host: str, port: int, token: SecretStr) -> str:
    """The token is in the fragment, which a browser sends to no server, so it reaches no log."""
    host = _LOOPBACK_FOR.get(host, host)
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/#token={quote(token.get_secret_value(), safe='')}"
