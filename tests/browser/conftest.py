import os

import pytest

from tests.browser import chromium
from tests.browser.clinic import BusyClinic
from tests.support.processes import server_with_admin


@pytest.fixture(scope="package")
def live_server(tmp_path_factory):
    with server_with_admin(tmp_path_factory.mktemp("live")) as server:
        yield server


@pytest.fixture(scope="package")
def browser():
    if not chromium.find_chromium():
        assert not os.environ.get("CI"), "CI must run the browser tests: install Chromium."
        pytest.skip("Chromium is not on PATH.")
    with chromium.launch() as browser:
        yield browser


@pytest.fixture(scope="package")
def clinic(browser, live_server):
    return BusyClinic(live_server)


@pytest.fixture(scope="package")
def admin_cookies(browser, live_server):
    tab = chromium.Tab(browser, live_server)
    tab.sign_in("admin")
    yield tab.context.storage_state()
    tab.context.close()


@pytest.fixture
def open_tab(browser, live_server):
    """Every test also shows that its pages log no error and call no other origin."""
    tabs = []

    def open_tab(**options):
        tabs.append(chromium.Tab(browser, live_server, **options))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.context.close()
    assert [fault for tab in tabs for fault in tab.faults] == []


@pytest.fixture
def tab(open_tab, admin_cookies):
    return open_tab(cookies=admin_cookies)
