"""Pictures of the product, with simulated patients.

python -m tests.browser.screenshots           # those of the docs
python -m tests.browser.screenshots FOLDER    # every page, at three widths
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.browser import chromium, tour
from tests.browser.clinic import BusyClinic
from tests.support.databases import empty_database
from tests.support.processes import Server

DOCS = {
    "patient": ("/studies/DEMO/patients/SIM-03-due", 1340),
    "worklist": ("/studies/DEMO", 1200),
}


def for_the_docs(tab, folder):
    for name, (url, height) in DOCS.items():
        tab.page.set_viewport_size({"width": chromium.WIDTHS["desktop"], "height": height})
        tab.page.goto(url)
        tab.settle()
        tab.page.screenshot(path=folder / f"{name}.png")


def of_every_page(tab, folder):
    def picture(name):
        for device, width in chromium.WIDTHS.items():
            tab.page.set_viewport_size({"width": width, "height": 700})
            tab.wait_for_charts()
            tab.page.wait_for_timeout(250)  # Plotly follows a resize after a pause.
            tab.page.screenshot(path=folder / f"{device}-{name}.png", full_page=True)

    clinic = BusyClinic(tab.server)
    for name, url in tour.addresses(clinic).items():
        tab.page.goto(url)
        picture(name)
    for name in tour.after_forms(tab, clinic):
        picture(name)


if __name__ == "__main__":
    take, folder = (of_every_page, sys.argv[1]) if sys.argv[1:] else (for_the_docs, "docs/images")
    with (
        TemporaryDirectory() as data,
        empty_database(Path(data)) as settings,
        Server(settings, "--demo") as server,
        chromium.launch() as browser,
    ):
        tab = chromium.Tab(browser, server)
        tab.sign_in(server.user("admin", username="admin"))
        take(tab, Path(folder))
