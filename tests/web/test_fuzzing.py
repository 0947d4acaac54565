"""Schemathesis over the OpenAPI document: a short seeded run. IL7_TEST_EXAMPLES lengthens it."""

import os
from contextlib import suppress

import hypothesis
import pytest
import schemathesis
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.support.accounts import add_token, bearer
from tests.support.databases import copy_database, empty_database
from tests.support.study import filled_study
from tests.web.test_access import Walker

EXAMPLES = int(os.environ.get("IL7_TEST_EXAMPLES", "4"))
TURNED_AWAY = {400, 401, 403, 404, 405}


def fuzz(operation, mode, ids, headers):
    """Send generated requests about things that exist, and return the statuses of the answers."""
    statuses = set()
    path = {parameter.name: ids[parameter.name] for parameter in operation.path_parameters}
    if mode == GenerationMode.NEGATIVE and not (operation.body or operation.query):
        return statuses  # It has no input that could be wrong.

    @hypothesis.seed(7)
    @hypothesis.settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(operation.as_strategy(generation_mode=mode, path_parameters=path))
    def send(case):
        case.query.pop("wait", None)
        status = case.call(headers=headers).status_code
        assert status < 500, case.as_curl_command()
        statuses.add(status)

    with suppress(Unsatisfiable):  # Any text is right for some queries.
        send()
    return statuses


@pytest.mark.parametrize("mode", [GenerationMode.POSITIVE, GenerationMode.NEGATIVE])
def test_generated_requests_reach_every_operation_and_get_no_server_error(
    app, client, database, session, tmp_path, mode
):
    known = Walker(app, session, filled_study(client, session))
    headers = bearer(add_token(session, "admin")) | {"Host": "localhost"}
    schema = schemathesis.openapi.from_dict(app.openapi())
    schema.app = app
    schema.config.generation.update(with_security_parameters=False)  # Or it drops the token.
    answers = {}

    with empty_database(tmp_path / "at-first") as at_first:
        session.close()
        database.close()
        copy_database(database.settings, at_first)
        for found in schema.get_all_operations():
            operation = found.ok()
            ids = dict(known.values)
            for part, task_id in known.tasks.items():
                if part in operation.path:
                    ids["task_id"] = task_id
            statuses = answers[operation.label] = fuzz(operation, mode, ids, headers)
            # Once the study is closed or the entry is voided, later requests would stop early.
            if operation.method != "get" and min(statuses, default=400) < 300:
                database.close()
                copy_database(at_first, database.settings)

    tried = {label: statuses for label, statuses in answers.items() if statuses}
    assert {label: found for label, found in tried.items() if found <= TURNED_AWAY} == {}
    if mode == GenerationMode.POSITIVE:
        assert tried == answers
        assert sum(min(found) < 300 for found in tried.values()) > len(answers) / 2
    else:
        assert sum(422 in found for found in tried.values()) > len(answers) / 3
