from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

from tests.helpers import require


@pytest.fixture(scope="module")
def browser():
    program = require("chromium")
    with sync_playwright() as playwright:
        # No name resolves, so not even a faulty page or the browser itself could reach a server.
        yield playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def opened(browser):
    """Opens a file. The test fails if the page reports an error, opens a dialog, or asks for anything."""
    complaints = []

    def open_page(path, **options):
        page = stack.enter_context(
            browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options)
        ).new_page()
        page.set_default_timeout(20_000)
        page.on(
            "console",
            lambda message: message.type in ("error", "warning") and complaints.append(message.text),
        )
        page.on("pageerror", complaints.append)
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.is_navigation_request() or complaints.append(request.url))
        page.goto(path.as_uri())
        page.complaints = complaints
        return page

    with ExitStack() as stack:
        yield open_page
    assert complaints == []
