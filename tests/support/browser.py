"""Headless Chromium, driven by Playwright."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tests.support.programs import program

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@dataclass
class Tab:
    page: Any
    """Playwright's page."""
    errors: list[str] = field(default_factory=list)
    """Console errors and uncaught exceptions."""
    outside: list[str] = field(default_factory=list)
    """Addresses that the page asked for and was refused: all but its own file or its own server."""


@contextmanager
def chromium():
    """The browser. Starting it takes a second or two, so share it between the tests of a module."""
    path = program("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_tab(browser, url, width=1280, height=900, fake_clock=False, **options):
    """Load `url` with the rest of the network cut off. `options` go to Playwright's context, such as `color_scheme`.

    With `fake_clock`, `tab.page.clock` moves the page's timers.
    """
    own = "/".join(url.split("/")[:3]) + "/" if url.startswith("http") else url
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        tab = Tab(context.new_page())
        tab.page.set_default_timeout(120_000)

        def refuse(route):
            tab.outside.append(route.request.url)
            route.abort()

        context.route(lambda address: not address.startswith(own), refuse)
        tab.page.on("console", lambda message: tab.errors.append(message.text) if message.type == "error" else None)
        tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
        if fake_clock:
            tab.page.clock.install()
        tab.page.goto(url)
        yield tab
