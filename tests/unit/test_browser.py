"""How `make test` comes by a browser."""

import subprocess

import pytest

from tests import browser


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has no browser, and no program really runs on it."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("TEST_BROWSER", raising=False)
    monkeypatch.setattr(browser, "MACOS_FOLDERS", [tmp_path])
    ran = []

    def fail(command, **_):
        ran.append(" ".join(command[1:]))
        return subprocess.CompletedProcess(command, 1)

    monkeypatch.setattr(subprocess, "run", fail)
    return ran


@pytest.mark.parametrize(
    "name", ["google-chrome-stable", "Google Chrome.app/Contents/MacOS/Google Chrome"]
)
def test_a_browser_under_a_usual_name_is_used_and_nothing_is_fetched(machine, tmp_path, name):
    (program := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    program.touch(0o755)
    browser.main([])
    assert (browser.installed(), machine) == (str(program), [])


def test_playwrights_own_is_tried_before_the_user_is_asked(machine):
    with pytest.raises(SystemExit, match="need Chrome or Chromium"):
        browser.main([])
    assert machine == ["-m playwright install --no-shell chromium"]
