import re

import pytest

from tests.support.api import Api, refusal
from tests.support.needs import ROOT


def test_the_dashboard_is_open_and_may_load_only_its_own_files(api):
    with Api(api.url, None) as stranger:
        page = stranger.get("/")
    assert page.status_code == 200
    assert page.headers["content-type"].startswith("text/html")
    assert page.headers["cache-control"] == "no-cache"
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r" ([^ ;]+)(?=;|$| d)", policy)) <= {"'none'", "'self'", "data:"}


@pytest.mark.parametrize(
    "path", ["/docs", "/redoc", "/..%2f__init__.py", "/%2e%2e/%2e%2e/config.py"]
)
def test_nothing_else_is_served_as_a_file(api, path):
    refusal(api.get(path), 404)


@pytest.mark.parametrize("path", ["me", "packs/none"])
def test_answers_are_neither_cached_nor_sniffed(api, path):
    headers = api.get(path).headers
    assert headers["cache-control"] == "no-store"
    assert headers["x-content-type-options"] == "nosniff"


def test_every_answer_is_typed_and_every_error_has_the_one_shape(api):
    for path, methods in api.read("/openapi.json")["paths"].items():
        for operation in methods.values():
            for status, response in operation["responses"].items():
                if int(status) >= 400:
                    schema = response["content"]["application/json"]["schema"]
                    assert schema == {"$ref": "#/components/schemas/ErrorBody"}, path
                else:
                    assert all(content["schema"] for content in response["content"].values()), path


def test_the_manual_lists_every_route(api):
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {
        (method.lower(), path)
        for methods, path in re.findall(r"^\| `([A-Z, ]+) (/\S*)`", manual, re.MULTILINE)
        for method in methods.split(", ")
    }
    served = {
        (method, path.removeprefix("/api/v1"))
        for path, methods in api.read("/openapi.json")["paths"].items()
        for method in methods
    }
    assert listed == served | {("get", "/"), ("get", "/openapi.json")}
