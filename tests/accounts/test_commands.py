import pytest

from tests.support.accounts import bearer
from tests.support.commands import il7
from tests.support.forms import post_form


@pytest.mark.parametrize(
    ("options", "statuses"),
    [
        (["--role", "admin"], [200, 200]),
        (["--role", "admin", "--study", "S1"], [200, 404]),
        (["--role", "clinician"], [404, 404]),
        (["--role", "monitor", "--all-studies"], [200, 200]),
    ],
)
def test_a_token_is_printed_alone_and_reaches_what_was_asked(settings, visitor, options, statuses):
    [token] = il7(settings, "token", "create", "--name", "x", *options).stdout.splitlines()
    answers = [visitor.get(f"/api/v1/audit?study={s}", headers=bearer(token)) for s in ("S1", "S2")]
    assert [answer.status_code for answer in answers] == statuses


def test_tokens_are_made_listed_and_revoked_before_any_server_has_run(settings):
    made = il7(settings, "token", "create", "--name", "[b]EDC", "--role", "monitor")
    assert "reaches no study" in made.stderr
    assert "active" in il7(settings, "token", "list").stdout
    assert il7(settings, "token", "revoke", 1).exit_code == 0
    assert il7(settings, "token", "list").stdout.split()[-5::4] == ["1", "revoked"]
    assert "[b]EDC" in il7(settings, "token", "list").stdout
    assert "no token number 2" in il7(settings, "token", "revoke", 2).stderr


def test_a_locked_out_administrator_recovers(settings, sign_in, new_browser, monkeypatch):
    monkeypatch.setattr("app.accounts.passwords.TRIES_PER_USERNAME", 1)
    il7(settings, "user", "create", "--name", "admin", "--role", "admin")
    assert [sign_in("admin").answer.status_code for _ in range(2)] == [422, 429]

    link, phrase = il7(settings, "user", "reset", "admin").stdout.strip(), "a new long phrase"
    post_form(new_browser(), link, password=phrase, again=phrase)
    assert sign_in("admin", phrase).get("/admin").status_code == 200


def test_bad_input_exits_with_2_and_names_the_field(settings):
    result = il7(settings, "token", "create", "--name", "x", "--role", "admin", "--days", 0)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: days:")
