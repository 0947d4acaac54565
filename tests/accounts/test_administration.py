import re

import pytest
from sqlalchemy import select

from app.accounts.tables import Token
from tests.support.accounts import PASSWORD, bearer
from tests.support.forms import post_form, shown_secret


@pytest.fixture
def admin(signed_in):
    return signed_in("admin")


def open_editor(admin, user):
    url = f"/admin/users/{user.username}"
    version = re.search(r'name="version" value="(\w+)"', admin.get(url).text)[1]
    return lambda **fields: admin.post(url, data={"version": version, **fields})


def reaches(client, study):
    return client.get(f"/api/v1/audit?study={study}").status_code == 200


def test_a_new_person_chooses_a_password_and_reaches_only_their_studies(admin, new_browser):
    added = admin.post("/admin/users", data={"username": "m", "role": "monitor", "studies": "S1"})
    browser = new_browser()
    post_form(browser, shown_secret(added), password=PASSWORD, again=PASSWORD, username="ignored")
    assert "Monitor (read-only)" in browser.get("/account").text
    assert (reaches(browser, "S1"), reaches(browser, "S2")) == (True, False)
    assert new_browser().get(shown_secret(added)).status_code == 404


def test_an_account_with_no_password_yet_cannot_sign_in(admin, sign_in):
    admin.post("/admin/users", data={"username": "new", "role": "admin"})
    assert sign_in("new", "").answer.status_code == 422


def test_a_taken_name_and_an_unknown_role_are_refused(admin):
    taken = {"username": admin.user.username.upper(), "role": "monitor"}
    assert "This name is taken" in admin.post("/admin/users", data=taken).text
    assert "Choose one of the roles" in admin.post("/admin/users", data={"role": "root"}).text


def test_a_change_of_access_applies_at_once_and_is_audited(admin, signed_in):
    clinician = signed_in("clinician", ["S1"])
    open_editor(admin, clinician.user)(role="monitor", studies="S2", reason="Moved site")
    assert (reaches(clinician, "S1"), reaches(clinician, "S2")) == (False, True)
    event = admin.get("/api/v1/audit").json()["items"][0]
    assert (event["old"]["role"], event["new"]["role"]) == ("clinician", "monitor")
    assert (event["old"]["studies"], event["reason"]) == (["S1"], "Moved site")


def test_two_administrators_do_not_overwrite_each_other(admin, signed_in):
    clinician = signed_in("clinician")
    mine, theirs = (open_editor(who, clinician.user) for who in (admin, signed_in("admin")))
    theirs(role="clinician", studies="S1")
    assert "Someone changed this account" in mine(role="clinician", studies="S2").text
    assert (reaches(clinician, "S1"), reaches(clinician, "S2")) == (True, False)


def test_a_disabled_account_is_out_at_once(admin, signed_in, sign_in):
    clinician = signed_in("clinician")
    open_editor(admin, clinician.user)(role="clinician", state="disabled")
    assert clinician.get("/api/v1/audit").status_code == 401
    assert sign_in(clinician.user.username).answer.status_code == 422
    assert admin.post(f"/admin/users/{clinician.user.username}/reset").status_code == 409


@pytest.mark.parametrize("fields", [{"role": "monitor"}, {"role": "admin", "state": "disabled"}])
def test_an_administrator_cannot_lock_themselves_out(admin, fields):
    assert "cannot remove your own access" in open_editor(admin, admin.user)(**fields).text
    assert admin.get("/admin").status_code == 200


def test_a_reset_ends_the_password_the_sign_ins_and_earlier_links(admin, signed_in, sign_in):
    clinician = signed_in("clinician")
    url = f"/admin/users/{clinician.user.username}/reset"
    earlier, later = shown_secret(admin.post(url)), shown_secret(admin.post(url))
    assert clinician.get("/api/v1/audit").status_code == 401
    assert sign_in(clinician.user.username).answer.status_code == 422
    assert [clinician.get(link).status_code for link in (earlier, later)] == [404, 200]


def make_token(admin, visitor, **fields):
    answer = admin.post("/admin/tokens", data={"name": "EDC", "days": "2", **fields})
    visitor.headers.update(bearer(shown_secret(answer)))
    return shown_secret(answer)


def test_a_token_is_stored_hashed_and_can_be_revoked(admin, visitor, session):
    secret = make_token(admin, visitor, role="monitor", studies="S1")
    assert (reaches(visitor, "S1"), reaches(visitor, "S2")) == (True, False)
    token = session.scalars(select(Token)).one()
    assert secret not in token.digest + admin.get("/admin/tokens").text + admin.get("/audit").text
    assert "Revoked" in admin.post(f"/admin/tokens/{token.id}/revoke").text
    assert "revoked" in visitor.get("/api/v1/audit").json()["detail"]


def test_a_token_expires(admin, visitor, travel):
    make_token(admin, visitor, role="monitor", reach="all")
    travel(hours=47)
    assert reaches(visitor, "S1")
    travel(hours=1, seconds=1)
    assert visitor.get("/api/v1/audit").status_code == 401


def test_a_token_reaches_the_study_that_it_creates_and_no_other(client_for):
    creator, other = client_for("clinician", []), client_for("clinician", [])
    assert creator.post("/api/v1/studies", json={"code": "S1", "name": "One"}).status_code == 201
    assert [who.get("/api/v1/studies/S1").status_code for who in (creator, other)] == [200, 404]


def test_every_fault_in_a_new_token_is_named(admin):
    fields = {"name": " ", "role": "admin", "days": "soon", "studies": "S1", "reach": "all"}
    answer = admin.post("/admin/tokens", data=fields)
    assert answer.status_code == 422
    for message in ("Give a name", "whole number of days", "but not both", 'value="soon"'):
        assert message in answer.text
