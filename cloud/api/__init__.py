"""The HTTP service: the API, its metrics and the dashboard's files."""

from cloud.api.app import create_app

__all__ = ["create_app"]
