"""Schemathesis over the OpenAPI document: a short seeded run. IL7_TEST_EXAMPLES lengthens it."""

import os
from contextlib import suppress

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.support.accounts import add_token, bearer
from tests.support.study import filled_study

EXAMPLES = int(os.environ.get("IL7_TEST_EXAMPLES", "4"))


@pytest.mark.parametrize("mode", [GenerationMode.POSITIVE, GenerationMode.NEGATIVE])
def test_no_generated_request_gets_a_server_error(app, client, session, mode):
    known = vars(filled_study(client, session)) | {"entry_id": 1, "query_id": 1}
    schema = schemathesis.openapi.from_dict(app.openapi())
    schema.app = app
    headers = bearer(add_token(session, "admin")) | {"Host": "localhost"}
    statuses = []

    for found in schema.get_all_operations():
        operation = found.ok()

        @seed(7)
        @settings(
            max_examples=EXAMPLES,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def fuzz(case):
            # Made-up ids would only ever test the 404.
            case.path_parameters = {n: known.get(n, v) for n, v in case.path_parameters.items()}
            case.query.pop("wait", None)
            response = case.call(headers=headers)
            statuses.append(response.status_code)
            assert response.status_code < 500, case.as_curl_command()

        with suppress(Unsatisfiable):  # An operation with no input has no wrong input.
            fuzz()

    assert len(statuses) > 20
    assert not {400, 401} >= set(statuses)
