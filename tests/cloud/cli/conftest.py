from tests.support.api import _shared_api, api, cli

__all__ = ["_shared_api", "api", "cli"]
