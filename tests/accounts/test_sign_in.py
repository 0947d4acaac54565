import pytest
from sqlalchemy import select

from app.accounts import passwords, users
from app.accounts.tables import SignIn, User
from app.audit.tables import AuditEntry
from tests.support.accounts import PASSWORD, add_user
from tests.support.forms import post_form

NEW = "a different long phrase"


def is_signed_in(browser):
    return browser.get("/account", follow_redirects=False).status_code == 200


def actions(session):
    return list(session.scalars(select(AuditEntry.action).order_by(AuditEntry.id)))


@pytest.fixture
def clinician(session):
    return add_user(session, "clinician", username="clinician")


def test_the_first_link_makes_one_administrator_and_then_no_link_works(session, new_browser):
    first, second = (users.first_administrator_link(session) for _ in range(2))
    browser = new_browser()
    assert "no administrator yet" in browser.get("/sign-in").text
    post_form(browser, first, username=" Admin ", password=NEW, again=NEW)

    assert browser.get("/admin").status_code == 200
    admin = session.scalars(select(User)).one()
    assert (admin.username, admin.password_hash[:10]) == ("admin", "$argon2id$")
    assert [new_browser().get(link).status_code for link in (first, second)] == [404, 404]
    assert users.first_administrator_link(session) is None


def test_the_first_link_dies_when_an_administrator_comes_from_elsewhere(session, new_browser):
    link = users.first_administrator_link(session)
    add_user(session, "admin")
    assert new_browser().get(link).status_code == 404


def test_a_link_expires(session, new_browser, travel):
    link = users.first_administrator_link(session)
    travel(days=3, seconds=1)
    assert "has expired" in new_browser().get(link).text


@pytest.mark.parametrize(
    ("username", "password", "again", "message"),
    [
        ("admin", "too short", "too short", "12 to 256 characters"),
        ("admin", "ab" * 8, "ab" * 8, "too easy"),
        ("admin", NEW, NEW + "!", "not the same"),
        ("two words", NEW, NEW, "no spaces"),
    ],
)
def test_a_refused_try_keeps_the_link_and_the_name(
    session, new_browser, username, password, again, message
):
    link, browser = users.first_administrator_link(session), new_browser()
    answer = post_form(browser, link, username=username, password=password, again=again)
    assert answer.status_code == 422
    assert message in answer.text
    assert f'value="{username}"' in answer.text
    assert password not in answer.text
    assert browser.get(link).status_code == 200


def test_signing_in_gives_a_new_cookie_that_is_stored_hashed(session, clinician, new_browser):
    browser = new_browser()
    browser.get("/sign-in")
    before = browser.cookies["il7_session"]
    answer = post_form(browser, "/sign-in", username="Clinician", password=PASSWORD)
    assert is_signed_in(browser)
    assert browser.cookies["il7_session"] not in (before, session.scalar(select(SignIn.digest)))
    assert "HttpOnly" in answer.headers["set-cookie"]
    assert "SameSite=lax" in answer.headers["set-cookie"]


def test_signing_out_ends_the_cookie_on_the_server(session, clinician, sign_in, new_browser):
    browser, copy = sign_in("clinician"), new_browser()
    copy.cookies.update(browser.cookies)
    assert is_signed_in(copy)
    post_form(browser, "/account", "/sign-out")
    assert not is_signed_in(copy)
    assert "You are signed out" in browser.get("/sign-in").text
    assert "You are signed out" not in browser.get("/sign-in").text
    assert actions(session) == ["user.signed_in", "user.signed_out"]


def test_a_wrong_name_and_a_wrong_password_get_the_same_answer(session, clinician, sign_in):
    for browser in (sign_in("clinician", "wrong"), sign_in("my secret words")):
        assert "The username or the password is wrong." in browser.answer.text
        assert not is_signed_in(browser)
    assert actions(session) == ["user.sign_in_failed"] * 2
    assert "secret" not in str(session.scalars(select(AuditEntry.new)).all())


def test_guessing_is_throttled_for_a_while(clinician, sign_in, travel, monkeypatch):
    monkeypatch.setattr(passwords, "TRIES_PER_USERNAME", 2)
    travel("2027-01-04")
    for address in ("127.0.0.2", "127.0.0.3"):
        sign_in("clinician", "wrong", address)
    refused = sign_in("clinician").answer
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "900")
    travel(minutes=15)
    assert is_signed_in(sign_in("clinician"))


def test_one_address_cannot_try_many_names(clinician, sign_in, monkeypatch):
    monkeypatch.setattr(passwords, "TRIES_PER_ADDRESS", 2)
    statuses = [sign_in(name, address="127.0.0.2").answer.status_code for name in "abc"]
    assert statuses == [422, 422, 429]
    assert is_signed_in(sign_in("clinician"))


def test_a_sign_in_ends_after_half_an_hour_idle(signed_in, travel):
    browser = signed_in("clinician")
    travel(minutes=30, seconds=1)
    assert not is_signed_in(browser)


def test_a_busy_sign_in_ends_after_twelve_hours(signed_in, travel):
    travel("2027-01-04")
    browser, states = signed_in("clinician"), []
    for _ in range(25):
        travel(minutes=29)
        states.append(is_signed_in(browser))
    assert states == [True] * 24 + [False]


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [("/audit?study=S1", "/audit?study=S1"), ("//localhost:1", "/"), ("/\\localhost:1", "/")],
)
def test_signing_in_leads_on_only_within_this_site(clinician, sign_in, wanted, reached):
    assert sign_in("clinician", next=wanted).answer.headers["location"] == reached


def test_a_visitor_is_sent_to_sign_in_and_told_of_a_lost_change(visitor):
    assert 'name="next" value="/audit?study=S1"' in visitor.get("/audit?study=S1").text
    assert "was not saved" in visitor.post("/account").text


def test_changing_the_password_needs_the_old_one_and_ends_other_sign_ins(clinician, sign_in):
    here, elsewhere = sign_in("clinician"), sign_in("clinician")
    refused = post_form(here, "/account", current="wrong", password=NEW, again=NEW)
    assert "not your current password" in refused.text
    post_form(here, "/account", current=PASSWORD, password=NEW, again=NEW)
    assert is_signed_in(here)
    assert not is_signed_in(elsewhere)
    assert is_signed_in(sign_in("clinician", NEW))
