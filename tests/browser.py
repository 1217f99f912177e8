"""Finds a browser for the console's tests. Run as a program, it gets one if there is none."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

# The headless shell runs the tests in half the CPU time, since it builds no window for each.
NAMES = (
    *("chromium-headless-shell", "chrome-headless-shell"),
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"),
)
MACOS_FOLDERS = (Path("/Applications"), Path.home() / "Applications")
ADVICE = (
    "The console's tests need Chrome or Chromium. Install one, for example with "
    "`sudo apt-get install chromium`, or name its program in TEST_BROWSER."
)


def installed():
    if named := os.environ.get("TEST_BROWSER"):
        return shutil.which(named) or sys.exit(f"TEST_BROWSER names no program: {named}")
    bundles = (
        f"{folder}/{name}.app/Contents/MacOS/{name}"
        for folder in MACOS_FOLDERS
        for name in ("Chromium", "Google Chrome")
    )
    return next(filter(None, map(shutil.which, (*NAMES, *bundles))), None)


def fetched(playwright):
    """Playwright's own, if it has been downloaded."""
    return shutil.which(playwright.chromium.executable_path)


def _from_apt():
    install = "DEBIAN_FRONTEND=noninteractive apt-get install -y -qq"
    script = f"apt-get update -qq && ({install} chromium-headless-shell || {install} chromium)"
    if os.geteuid() == 0 and shutil.which("apt-get"):
        subprocess.run(["sh", "-c", script], stdout=subprocess.DEVNULL)


def _from_playwright():
    """Quick when it is there already."""
    command = [sys.executable, "-m", "playwright", "install", "--no-shell", "chromium"]
    return subprocess.run(command).returncode == 0


def main(arguments):
    """`--system` only tries the system's packages, so it can run before Playwright is installed."""
    if installed():
        return
    if "--system" in arguments:
        _from_apt()
    elif not _from_playwright():
        sys.exit(ADVICE)


if __name__ == "__main__":
    main(sys.argv[1:])
