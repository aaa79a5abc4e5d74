from tests.support.api import _shared_api, api
from tests.support.browser import browser, visit

__all__ = ["_shared_api", "api", "browser", "visit"]
