"""Finding Chromium. Run as a module, it installs one if there is none and it can."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ADVICE = (
    "The browser tests need Chromium. Install it with your system's package manager "
    "(`apt-get install chromium`) or with `python -m playwright install --with-deps chromium`."
)


def find_chromium(playwright):
    own = playwright.chromium.executable_path
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    return own if Path(own).exists() else next(filter(None, found), None)


def _installers():
    if os.geteuid() == 0 and shutil.which("apt-get"):
        yield [["apt-get", "update", "-q"], ["apt-get", "install", "-qy", "chromium"]]
    yield [[sys.executable, "-m", "playwright", "install", "chromium"]]


def install_if_missing():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        for commands in _installers():
            if find_chromium(playwright):
                return
            all(subprocess.run(command, check=False).returncode == 0 for command in commands)
        if not find_chromium(playwright):
            print(f"{ADVICE} Until then they are skipped.", file=sys.stderr)


if __name__ == "__main__":
    install_if_missing()
