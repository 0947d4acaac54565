"""OpenID Connect providers on loopback: a mock, and the certified `oidc-provider` from npm."""

import os
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.processes import free_port

with warnings.catch_warnings(record=True):  # It uses parts of Authlib that are deprecated.
    from oidc_provider_mock import run_server_in_thread

_NODE_MODULES = Path(sys.prefix, "certified-provider", "node_modules")


def _settings(port):
    issuer = f"http://127.0.0.1:{port}"
    return {"oidc_issuer": issuer, "oidc_client_id": "il7", "oidc_client_secret": "a b+c"}


@contextmanager
def provider_on_loopback():
    """Run the mock, and yield the settings that name it."""
    with run_server_in_thread(require_nonce=True) as server:
        yield _settings(server.server_port)


@contextmanager
def certified_provider(algorithm, redirect_uri):
    """Run the certified provider, and yield the settings that name it."""
    if not (shutil.which("node") and _NODE_MODULES.is_dir()):
        assert not os.environ.get("CI"), "CI must sign in at the certified provider: install npm."
        pytest.skip("The certified provider is not installed. `make test` installs it with npm.")
    port, script = free_port(), Path(__file__).parent / "certified_provider" / "serve.cjs"
    command = ["node", script, str(port), algorithm, redirect_uri]
    variables = os.environ | {"NODE_PATH": str(_NODE_MODULES)}
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as node:
        try:
            assert "listening\n" in node.stdout
            yield _settings(port)
        finally:
            node.kill()
