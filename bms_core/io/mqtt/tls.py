"""Loading certificates, and saying in words why a connection failed."""

import socket
import ssl
from pathlib import Path

from bms_core.errors import InputError
from bms_core.io.mqtt import link
from bms_core.io.mqtt.config import BrokerConfig

# OpenSSL's verification codes.
_NOT_YET_VALID, _EXPIRED, _WRONG_NAME, _WRONG_ADDRESS = 9, 10, 62, 64


def client_context(config: BrokerConfig) -> ssl.SSLContext:
    """A context that checks the broker's certificate and name."""
    for path in filter(None, (config.ca_file, config.cert_file, config.key_file)):
        _check_readable(path)
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except ssl.SSLError as error:
        raise InputError(f"{config.ca_file}: not a PEM certificate") from error
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if config.cert_file:
        try:
            # Without a password OpenSSL would prompt for one, and a daemon would hang.
            context.load_cert_chain(config.cert_file, config.key_file, password="")
        except ssl.SSLError as error:
            mismatch = "MISMATCH" in str(error) or "NO_CERTIFICATE_ASSIGNED" in str(error)
            cause = "do not belong together" if mismatch else "must be PEM, with no passphrase"
            raise InputError(f"{config.cert_file} and {config.key_file} {cause}") from error
    if config.effective_alpn:
        context.set_alpn_protocols([config.effective_alpn])
    return context


def _check_readable(path: Path) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def certificate_fault(config: BrokerConfig) -> str | None:
    """Shake hands with the broker, and say what is wrong with its certificate, if anything."""
    context = client_context(config)
    try:
        with socket.create_connection((config.host, config.effective_port), timeout=5) as plain:
            context.wrap_socket(plain, server_hostname=config.host).close()
    except OSError as error:
        if isinstance(error, ssl.SSLCertVerificationError):
            return explain(error)
    return None


def explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
            return f"the broker's {error.verify_message}; is this computer's clock right?"
        if error.verify_code in (_WRONG_NAME, _WRONG_ADDRESS):
            return "the broker's certificate is for another host name"
        return f"the broker's certificate is not trusted ({error.verify_message}); check ca_file"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return (
            "the TLS handshake failed: the port does not speak TLS, or the broker does not "
            "accept our certificate (plain MQTT needs allow_plaintext = true)"
        )
    if isinstance(error, socket.gaierror):
        return link.UNKNOWN_HOST
    if isinstance(error, ConnectionRefusedError):
        return link.REFUSED
    if isinstance(error, TimeoutError):
        return link.NO_ANSWER
    return error.strerror or str(error)
