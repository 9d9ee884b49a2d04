"""Headless Chromium, kept from making connections of its own."""

import contextlib

from playwright.sync_api import sync_playwright

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium(path):
    with sync_playwright() as driver, driver.chromium.launch(executable_path=path, args=_QUIET) as browser:
        yield browser
