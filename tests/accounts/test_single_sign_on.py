import time

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import KeySet, RSAKey
from sqlalchemy import select

from app import clock
from app.accounts import provider as provider_module
from app.accounts import users
from app.accounts.users import Access
from app.actor import Role
from app.audit.tables import AuditEntry
from app.errors import Conflict, InvalidInput
from app.settings import Settings
from tests.support.accounts import PASSWORD, add_user
from tests.support.commands import il7
from tests.support.forms import post_form
from tests.support.processes import free_port
from tests.support.provider import provider_on_loopback

pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config")  # In the provider.

NAME = "nurse.k@hospital.example"


@pytest.fixture(scope="module")
def provider():
    with provider_on_loopback() as chosen:
        yield chosen


@pytest.fixture
def configure(app, settings, provider):
    def configure(**changes):
        app.state.settings = settings.model_copy(update=provider | changes)

    before = app.state.settings
    configure()
    yield configure
    app.state.settings = before


@pytest.fixture
def way_back(configure, visitor, provider, session):
    """Leave for the provider, be `subject` there, and get the address to come back to."""
    users.create_user(session, "nurse", Access(Role.MONITOR, (), sso_name=NAME.upper()))

    def way_back(subject="1", wanted="/account", **claims):
        visitor.cookies.clear()
        out = visitor.get("/sign-in/sso/start", params={"next": wanted}, follow_redirects=False)
        assert "code_challenge_method=S256" in out.headers["location"]
        with httpx.Client(trust_env=False) as there:
            there.put(f"{provider['oidc_issuer']}/users/{subject}", json={"email": NAME} | claims)
            return there.post(out.headers["location"], data={"sub": subject}).headers["location"]

    return way_back


def change(session, username, access):
    version = users.access_of(session, users.get_user(session, username)).version
    users.change_access(session, username, access, version=version)


def test_a_name_finds_its_account_once_and_then_only_the_subject_does(visitor, way_back, session):
    page = visitor.get(way_back("1", role="admin"))
    assert (page.url.path, "Monitor" in page.text) == ("/account", True)
    assert "Change your password" not in page.text
    assert visitor.get(way_back("2")).status_code == 403
    assert visitor.get(way_back("1", email="renamed@hospital.example")).url.path == "/account"
    actions = session.scalars(select(AuditEntry.action).order_by(AuditEntry.id)).all()
    assert actions[1:] == [
        "user.sso_linked",
        "user.signed_in",
        "user.sign_in_failed",
        "user.signed_in",
    ]


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"email": "admin"}, "no active account for you"),
        ({"email": NAME.replace("k", "\N{KELVIN SIGN}")}, "no active account for you"),
        ({"email_verified": False}, "IL7_OIDC_TRUST_EMAIL"),
        ({"email": None}, "did not send your “email”"),
    ],
)
def test_others_are_not_let_in(visitor, way_back, session, claims, message):
    add_user(session, "admin", username="admin")
    answer = visitor.get(way_back(**claims))
    assert (answer.status_code, message in answer.text) == (403, True)
    assert visitor.get("/account").url.path == "/sign-in"


def test_a_disabled_account_stays_shut(visitor, way_back, session):
    visitor.get(way_back())
    change(session, "nurse", Access(Role.MONITOR, (), disabled=True, sso_name=NAME))
    assert visitor.get(way_back()).status_code == 403


def test_the_way_back_works_once_in_its_own_browser_and_stays_on_this_site(visitor, way_back):
    elsewhere, own = way_back(), way_back(wanted="//elsewhere.example")
    cookies = httpx.Cookies(visitor.cookies)
    assert "began in another browser" in visitor.get(elsewhere).text
    visitor.cookies = cookies
    assert visitor.get(own, follow_redirects=False).headers["location"] == "/"
    visitor.cookies = cookies
    assert "answered 400" in visitor.get(own).text


@pytest.fixture(scope="module")
def keys():
    return [RSAKey.generate_key(2048, {"kid": "1"}) for _ in range(2)]


@pytest.fixture
def alter_token(keys, monkeypatch):
    """Make the provider's next ID tokens differ from its own, as if it had written them so."""
    read, known = provider_module._json, {}

    def alter_token(changes, signer=0):
        def altered(response):
            content = read(response)
            if "id_token" in content:
                theirs = httpx.get(known["jwks_uri"], trust_env=False).json()
                claims = jwt.decode(content["id_token"], KeySet.import_key_set(theirs)).claims
                header = {"alg": "RS256", "kid": "1"}
                content["id_token"] = jwt.encode(header, claims | changes, keys[signer])
            known.update(content)
            return {"keys": [keys[0].as_dict(private=False)]} if "keys" in content else content

        monkeypatch.setattr(provider_module, "_json", altered)

    return alter_token


@pytest.mark.parametrize(
    ("signer", "changes", "status"),
    [
        (0, {}, 200),
        (1, {}, 503),
        (0, {"nonce": "other"}, 503),
        (0, {"aud": "other", "azp": "il7"}, 503),
        (0, {"iss": "https://other.example"}, 503),
        (0, {"exp": time.time() - 600}, 503),
    ],
)
def test_only_a_sound_token_counts(visitor, way_back, alter_token, signer, changes, status):
    alter_token(changes, signer)
    answer = visitor.get(way_back())
    assert answer.status_code == status
    assert ("Its token was not valid" in answer.text) == (status == 503)


@pytest.mark.parametrize(
    ("ahead", "logged_in_before", "status", "words"),
    [
        (200, 0, 503, "clock is 200 seconds ahead of this server"),
        (-500, 0, 503, "clock is 500 seconds behind this server"),
        (-100, 0, 200, "Your account"),
        (100, 0, 200, "Your account"),
        (100, 30, 403, "used an earlier sign-in"),
    ],
)
def test_a_wrong_clock_is_named_and_hides_no_old_session(
    visitor, way_back, alter_token, travel, ahead, logged_in_before, status, words
):
    travel(seconds=0)
    issued = int(clock.now().timestamp()) + ahead
    alter_token({"iat": issued, "exp": issued + 300, "auth_time": issued - logged_in_before})
    answer = visitor.get(way_back())
    assert (answer.status_code, words in answer.text) == (status, True)


def test_an_attempt_lasts_ten_minutes(visitor, way_back, travel):
    address = way_back()
    travel(minutes=11)
    assert "took too long" in visitor.get(address).text


def test_an_unverified_email_can_be_trusted(visitor, way_back, configure):
    configure(oidc_trust_email=True)
    assert visitor.get(way_back(email_verified=False)).url.path == "/account"


def test_a_link_cannot_put_its_own_words_in_the_providers_mouth(configure, visitor, caplog):
    query = {"error": "access_denied", "error_description": "Telephone us", "state": "é;"}
    page = visitor.get("/sign-in/sso/return", params=query)
    for text in (page.text, caplog.text):
        assert ("access_denied" in text, "Telephone" in text) == (True, False)


def test_a_password_works_while_the_provider_is_down(configure, visitor, session):
    configure(oidc_issuer=f"http://127.0.0.1:{free_port()}")
    assert "could not be reached" in visitor.get("/sign-in/sso/start").text
    add_user(session, "admin", username="admin")
    assert post_form(visitor, "/sign-in", username="admin", password=PASSWORD).status_code == 303


def test_an_account_has_one_way_in_and_one_administrator_keeps_a_password(session, settings):
    first, _ = (add_user(session, "admin", username=name) for name in ("first", "second"))
    change(session, "first", Access(Role.ADMIN, (), sso_name=NAME))
    assert first.password_hash is None
    for access in (Access(Role.ADMIN, (), sso_name="second"), Access(Role.ADMIN, (), True)):
        with pytest.raises(Conflict, match="must keep a password"):
            change(session, "second", access)
    with pytest.raises(InvalidInput, match="Another account"):
        users.create_user(session, "third", Access(Role.MONITOR, (), sso_name=NAME))
    session.rollback()
    assert "/sign-in/" in il7(settings, "user", "reset", "first").stdout
    assert users.get_user(session, "first").sso_name is None


def test_unconfigured_there_is_no_single_sign_on(visitor, monkeypatch):
    monkeypatch.delattr(provider_module, "Provider")
    assert "organisation" not in visitor.get("/sign-in").text
    for step in ("start", "return"):
        assert visitor.get(f"/sign-in/sso/{step}").status_code == 404


@pytest.mark.parametrize(
    ("issuer", "named"),
    [("http://login.example", "ISSUER"), ("https://login.example", "CLIENT_ID")],
)
def test_half_a_configuration_is_refused(tmp_path, issuer, named):
    settings = Settings(data_dir=tmp_path).model_copy(update={"oidc_issuer": issuer})
    assert il7(settings, "token", "list").stderr.startswith(f"Error: IL7_OIDC_{named}: Give")
