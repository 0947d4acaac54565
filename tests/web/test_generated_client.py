"""A client generated from the served OpenAPI document, run apart from the planner's packages."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

GENERATOR = Path(sys.prefix, "client-generator")
PROGRAM = Path(__file__).with_name("generated_client_program.py")
CONFIG = {
    "post_hooks": [],
    "content_type_overrides": {"application/pdf": "application/octet-stream"},
}


def run_apart(folder, *arguments):
    paths = os.pathsep.join(map(str, (GENERATOR, folder)))
    variables = os.environ | {"PYTHONPATH": paths, "no_proxy": "*"}
    command = [sys.executable, "-S", *arguments]
    ran = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def test_a_generated_client_has_every_operation_and_follows_a_patient(live_server, tmp_path):
    if not GENERATOR.is_dir():
        assert not os.environ.get("CI"), "CI must install requirements-client.txt."
        pytest.skip("openapi-python-client is not installed. `make test` installs it.")
    with live_server.client() as client:
        document = client.get("/openapi.json")
    (tmp_path / "openapi.json").write_bytes(document.content)
    (tmp_path / "config.json").write_text(json.dumps(CONFIG))
    options = "--path openapi.json --config config.json --meta none --output-path il7_client"
    generate = f"-m openapi_python_client generate --fail-on-warning {options}"

    run_apart(tmp_path, *generate.split())

    paths = document.json()["paths"].values()
    operations = {operation["operationId"] for path in paths for operation in path.values()}
    assert {file.stem for file in tmp_path.glob("il7_client/api/*/[!_]*.py")} == operations
    run_apart(tmp_path, PROGRAM, live_server.url, live_server.token("clinician", []))
