"""The system's Chromium, and a tab in it that notes whatever a page should never do."""

import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

WIDTHS = {"desktop": 1280, "tablet": 820, "phone": 375}
PATIENCE_MS = 240_000
"""A first plan may wait for the kernels to compile."""

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def find_chromium():
    """Prefer the headless shell: it is the same engine, and draws no window around each tab."""
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def launch():
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)


class Tab:
    def __init__(self, browser, server, width=WIDTHS["desktop"], cookies=None):
        self.server = server
        self.context = browser.new_context(
            base_url=server.url,
            viewport={"width": width, "height": 900},
            storage_state=cookies,
            reduced_motion="reduce",  # With no GPU, a spinner would take a core from the worker.
        )
        self.context.set_default_timeout(60_000)
        self.page = self.context.new_page()
        self.faults = []
        self.page.on("console", self._note_console)
        self.page.on("pageerror", lambda error: self.faults.append(f"Script error: {error}"))
        self.page.on("dialog", self._note_dialog)
        self.context.on("request", self._note_request)

    def _note_console(self, message):
        # Chromium logs the status of a refused form or a missing page, which is no script's fault.
        is_page_status = (
            message.text.startswith("Failed to load resource: the server responded with a status")
            and "status of 4" in message.text
            and "/static/" not in message.location["url"]
        )
        if message.type == "error" and not is_page_status:
            self.faults.append(f"Console error: {message.text}")

    def _note_dialog(self, dialog):
        self.faults.append(f"Dialog: {dialog.message}")
        dialog.dismiss()

    def _note_request(self, request):
        if not request.url.startswith(f"{self.server.url}/"):
            self.faults.append(f"Request to another origin: {request.url}")

    def sign_in(self, username):
        self.page.goto("/sign-in")
        self.submit("Sign in", {"Username": username, "Password": self.server.password})

    def submit(self, button, fields=()):
        """Fill in fields by their labels, press the button, and wait for the next page."""
        for label, text in dict(fields).items():
            self.page.get_by_label(re.compile(f"^{label}")).fill(text)
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=button).click()

    def card(self, title):
        return self.page.locator(".card", has=self.page.get_by_role("heading", name=title))

    @property
    def headline(self):
        return self.page.locator("#headline")

    def settle(self):
        """Wait until nothing is being planned."""
        expect(self.page.locator("[data-refresh]")).to_have_count(0, timeout=PATIENCE_MS)
        self.wait_for_charts()

    def wait_for_charts(self):
        expect(self.page.locator(".chart:not(:has(.scatterlayer .trace))")).to_have_count(0)
