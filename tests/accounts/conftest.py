import pytest
from fastapi.testclient import TestClient

from tests.support.accounts import PASSWORD
from tests.support.forms import post_form


@pytest.fixture
def new_browser(app):
    def new_browser(address="127.0.0.1"):
        options = {"follow_redirects": False, "client": (address, 1)}
        return TestClient(app, base_url="http://localhost", **options)

    return new_browser


@pytest.fixture
def sign_in(new_browser):
    def sign_in(username, password=PASSWORD, address="127.0.0.1", **fields):
        browser = new_browser(address)
        browser.answer = post_form(
            browser, "/sign-in", username=username, password=password, **fields
        )
        return browser

    return sign_in
