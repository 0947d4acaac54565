"""Single sign-on against an OpenID-certified provider, which keeps sessions of its own."""

import datetime as dt
import re

import httpx
import pytest

from app.accounts import users
from app.accounts.users import Access
from app.actor import Role
from tests.support.forms import post_form
from tests.support.provider import certified_provider

pytestmark = pytest.mark.filterwarnings("ignore:EdDSA is deprecated")

RETURN = "http://localhost/sign-in/sso/return"
ADA, BEN = "ada@hospital.example", "ben@hospital.example"


class Computer:
    """One browser, with its cookies for the planner and for the provider."""

    def __init__(self, planner, provider):
        self.planner, self.provider = planner, provider

    def click(self, without=()):
        """Click the sign-in link, and return where that leads."""
        start = self.planner.get("/sign-in/sso/start?next=/account", follow_redirects=False)
        url = httpx.URL(start.headers["location"])
        for name in without:
            url = url.copy_remove_param(name)
        return self.follow(self.provider.get(url))

    def follow(self, answer):
        while answer.is_redirect:
            url = answer.next_request.url
            if str(url).startswith(RETURN):
                return self.planner.get(url)
            answer = self.provider.get(url)
        return answer

    def log_in(self, page, login):
        """Fill in each of the provider's forms, until the planner answers."""
        while page.url.host != "localhost":
            action = re.search(r'<form[^>]* action="([^"]+)"', page.text)[1]
            hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text))
            typed = {"login": login, "password": "any"}
            page = self.follow(self.provider.post(action, data=hidden | typed))
        return page

    @property
    def who(self):
        page = self.planner.get("/account")
        return next((name for name in (ADA, BEN) if name in page.text), None)


@pytest.fixture(scope="module")
def provider(request):
    with certified_provider(getattr(request, "param", "RS256"), RETURN) as chosen:
        yield chosen


@pytest.fixture
def computer(app, settings, provider, visitor, session):
    before, app.state.settings = app.state.settings, settings.model_copy(update=provider)
    for name in (ADA, BEN):
        users.create_user(session, name[:3], Access(Role.CLINICIAN, (), sso_name=name))
    with httpx.Client(trust_env=False) as there:
        yield Computer(visitor, there)
    app.state.settings = before


@pytest.mark.parametrize("provider", ["RS256", "ES256", "EdDSA", "Ed25519"], indirect=True)
def test_a_person_signs_in_with_each_kind_of_key(computer):
    assert computer.log_in(computer.click(), ADA).url.path == "/account"
    assert computer.who == ADA


@pytest.mark.parametrize("leaving", ["signs out", "goes idle"])
def test_the_next_person_at_a_shared_computer_must_log_in(computer, monkeypatch, leaving):
    computer.log_in(computer.click(), ADA)
    if leaving == "signs out":
        post_form(computer.planner, "/account", "/sign-out")
    else:
        monkeypatch.setattr("app.accounts.sign_ins.IDLE_LIMIT", dt.timedelta(0))
    page = computer.click()
    assert 'name="password"' in page.text
    assert computer.who is None
    monkeypatch.setattr("app.accounts.sign_ins.IDLE_LIMIT", dt.timedelta(minutes=30))
    computer.log_in(page, BEN)
    assert computer.who == BEN


def test_a_session_that_the_provider_reuses_is_refused(computer):
    computer.log_in(computer.click(), ADA)
    post_form(computer.planner, "/account", "/sign-out")
    page = computer.click(without=("prompt", "max_age"))
    assert (page.status_code, "used an earlier sign-in" in page.text) == (403, True)
    assert computer.who is None


def test_two_tabs_both_sign_in_and_the_first_ones_forms_still_work(computer):
    first, second = computer.click(), computer.click()
    page = computer.log_in(first, ADA)
    assert page.url.path == computer.log_in(second, ADA).url.path == "/account"
    token = re.search(r'name="csrf_token" value="(\w+)"', page.text)[1]
    assert (
        "You are signed out" in computer.planner.post("/sign-out", data={"csrf_token": token}).text
    )


def test_the_providers_refusal_is_shown_and_logged(computer, caplog):
    page = computer.follow(computer.provider.get(f"{computer.click().url}/abort"))
    assert page.status_code == 403
    for text in (page.text, caplog.text):
        assert "access_denied: End-User aborted interaction" in text


def test_a_wrong_client_secret_is_named(computer, app, caplog):
    app.state.settings = app.state.settings.model_copy(update={"oidc_client_secret": "wrong"})
    page = computer.log_in(computer.click(), ADA)
    for text in (page.text, caplog.text):
        assert "invalid_client" in text
