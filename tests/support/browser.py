"""The Chromium found on PATH, driven by Playwright."""

import shutil
from contextlib import contextmanager

from tests.support.brokers import unavailable

NAMES = ("chromium", "chromium-browser", "google-chrome")
QUIET_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    """A headless browser. Without one the test is skipped, or fails in CI."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        unavailable("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=QUIET_NETWORK) as browser,
    ):
        yield browser


@contextmanager
def open_page(browser, url, width=1280, height=900, **options):
    """A loaded page. A script error, console error or dialog while it is open fails the test."""
    problems = []
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.goto(url)
        yield page
    assert problems == []
