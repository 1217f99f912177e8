"""The product as it is installed: from a wheel or a git URL, away from this checkout."""

import re

import httpx
import pytest

from tests.harness import clean_environment, run_command
from tests.installing import install


@pytest.fixture(autouse=True)
def _away_from_this_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def test_the_demo_runs_from_a_git_url(tmp_path):
    command = install(tmp_path, "git")
    demo = run_command(["demo", "--json"], clean_environment(), tmp_path, command=command)
    by_id, run, again = demo["processes"]
    assert [each["code"] for each in by_id["fundIds"][1:]] == [
        "DEPLETED",
        "ZERO_BALANCE",
        "ON_HOLD",
        "NOT_FOUND",
    ]
    assert (run["kind"], run["counts"]["failed"], again["counts"]["success"]) == ("expire", 0, 1)
    assert sum(row["recognized"] for row in demo["report"] if row["currency"] == "USD") == sum(
        process["recognized"].get("USD", 0) for process in demo["processes"]
    )
    assert demo["success"]


def test_the_console_is_served_from_a_wheel(site, tmp_path):
    api = site.start_api(command=install(tmp_path, "wheel"))
    html = httpx.get(f"{api.url}/console", follow_redirects=True).raise_for_status().text
    assets = re.findall(r'(?:href|src)="(/console/static/[^"]+)"', html)
    assert assets
    for asset in assets:
        assert httpx.get(api.url + asset).raise_for_status().content
