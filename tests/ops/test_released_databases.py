"""A database that an earlier version wrote opens whole. The files are never changed.

Each holds a study of simulated patients, and has beside it the answers that its own version
gave. A new version may add keys to an answer, and change none.
"""

import json
import shutil
from pathlib import Path

import pytest

from app.accounts.sign_ins import sign_in
from app.advice.publishing import refresh_aged
from app.jobs.plans import run_plan, waiting_plans
from app.ops.schema import migrate
from tests.support.accounts import PASSWORD, bearer
from tests.support.commands import il7
from tests.web.pages.browsing import Person

FILES = sorted((Path(__file__).parent / "released").glob("*.sqlite"))


def holds(now, then):
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then, abs=2e-3) if isinstance(then, float) else then)


def upgraded(file, database, travel):
    """Put a released database in place, and return what was recorded beside it."""
    settings, recorded = database.settings, json.loads(file.with_suffix(".json").read_text("utf-8"))
    if settings.database_url:
        assert il7(settings, "restore", file).exit_code == 0
        for *_, answer in recorded["calls"]:
            answer.pop("next_cursor", None)  # A restore moves the feed past every old cursor.
    else:
        database.close()
        shutil.copyfile(file, settings.sqlite_file)
        migrate(database)
    travel(recorded.get("today", "2026-03-10"))
    return recorded


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_opens_whole(file, database, visitor, travel):
    settings, recorded = database.settings, upgraded(file, database, travel)
    visitor.headers.update(bearer(recorded["token"]))

    for method, path, body, answer in recorded["calls"]:
        assert holds(visitor.request(method, path, json=body).json(), answer), path
    assert visitor.get(recorded["pdf"]).content.startswith(b"%PDF")
    assert "is intact" in il7(settings, "audit", "verify").stdout
    with database.session() as session:
        assert sign_in(session, "clinician", PASSWORD, "127.0.0.1")


def test_a_study_shows_once_whose_next_step_the_upgrade_changed(database, travel, request):
    """The release booked SIM-001's injection for a day before the result that decides it."""
    upgraded(FILES[-1], database, travel)
    with database.session() as session:
        assert refresh_aged(session) == 3
        for plan_id, _ in waiting_plans(session, 10):
            run_plan(session, plan_id)
        assert refresh_aged(session) == 0
    signed_in = request.getfixturevalue("signed_in")
    clinician = Person(signed_in("clinician", ["S1"]), database)

    page = clinician.open("/studies/S1")
    listed = page.fields("/upgrade")["subject_ids"][0].split()
    assert "SIM-001" in listed
    assert "SIM-002" not in listed  # On hold, before and after.
    assert "Then: Inject 20 µg/kg (1,400 µg) on Tue 22 Dec 2026" in page.text
    assert "The planner was upgraded" not in page.submit("/upgrade").text
