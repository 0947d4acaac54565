"""A database that an earlier version wrote opens whole. The files are never changed.

Each holds a study with one simulated patient, as of 10 March 2026, and has beside it the answers
that its own version gave. A new version may add keys to an answer, and change none.
"""

import json
import shutil
from pathlib import Path

import pytest

from app.accounts.sign_ins import sign_in
from app.ops.schema import migrate
from tests.support.accounts import PASSWORD, bearer
from tests.support.commands import il7

FILES = sorted((Path(__file__).parent / "released").glob("*.sqlite"))


def holds(now, then):
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then, abs=2e-3) if isinstance(then, float) else then)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_opens_whole(file, database, visitor, travel):
    settings, recorded = database.settings, json.loads(file.with_suffix(".json").read_text("utf-8"))
    if settings.database_url:
        assert il7(settings, "restore", file).exit_code == 0
        for *_, answer in recorded["calls"]:
            answer.pop("next_cursor", None)  # A restore moves the feed past every old cursor.
    else:
        database.close()
        shutil.copyfile(file, settings.sqlite_file)
        migrate(database)
    travel("2026-03-10")
    visitor.headers.update(bearer(recorded["token"]))

    for method, path, body, answer in recorded["calls"]:
        assert holds(visitor.request(method, path, json=body).json(), answer), path
    assert visitor.get(recorded["pdf"]).content.startswith(b"%PDF")
    assert "is intact" in il7(settings, "audit", "verify").stdout
    with database.session() as session:
        assert sign_in(session, "clinician", PASSWORD, "127.0.0.1")
